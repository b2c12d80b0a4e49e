/** The values of QEMU's options that are lists, as in `file=fs.img,if=none`. */
import { BadInput } from "../../base/bad-input.js";
import { unsupported } from "./invocation.js";

/** For each key, the values that it may have. */
export type Allowed = Record<string, RegExp>;

export const ANY = /^/;
export const SWITCH = /^(on|off|yes|no|true|false)$/;

export function isOn(value: string): boolean {
  return /^(on|yes|true)$/.test(value);
}

/** A first item with no key has `firstKey`, and a later one is a switch. Two commas stand for one in a value. */
export function parseProperties(
  flag: string,
  text: string,
  allowed: Allowed,
  firstKey?: string,
): Record<string, string | undefined> {
  const items = (text.match(/(?:[^,]|,,)+/g) ?? []).map((item) => item.replaceAll(",,", ","));
  if (items.length === 0) throw new BadInput(`${flag} cannot be empty`);
  const pairs = items.map((item, index) => {
    const [, ...pair] =
      /^([^=]*)=(.*)$/s.exec(item) ?? (index === 0 && firstKey ? ["", firstKey, item] : ["", item, "on"]);
    if (Object.hasOwn(allowed, pair[0]) && allowed[pair[0]].test(pair[1])) return pair;
    throw unsupported(`${flag} ${item}`, "Faultline's machines lack it");
  });
  return Object.fromEntries(pairs);
}
