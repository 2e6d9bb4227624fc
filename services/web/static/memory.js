// What this browser remembers. Where storage is forbidden, it lasts until the page is closed.

const kept = new Map();

export function recall(name) {
  try {
    return kept.get(name) ?? localStorage.getItem(`gatetwin.${name}`);
  } catch {
    return null;
  }
}

export function remember(name, value) {
  kept.set(name, value);
  try {
    localStorage.setItem(`gatetwin.${name}`, value);
  } catch (error) {
    console.warn(error);
  }
}
