export function loadIced(): typeof import("iced-x86");
