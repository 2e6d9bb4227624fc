"""The two-span bridge of Kamariotis, Chatzi and Straub (2022): a check on the value studies."""
