import logging

from services.fleet.logs import Thinning


def test_a_librarys_complaint_shows_once_a_minute_and_the_workers_own_always():
    thinning = Thinning()

    def shown_s(name, line):
        fields = {"name": name, "pathname": name, "lineno": line, "msg": "no answer"}
        records = [logging.makeLogRecord(fields | {"created": at_s}) for at_s in range(150)]
        return [record.created for record in records if thinning.filter(record)]

    assert shown_s("aiokafka", 1) == shown_s("aiokafka", 2) == [0, 60, 120]
    assert shown_s("services.fleet.outputs", 1) == list(range(150))
