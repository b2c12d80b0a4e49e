// SiFive's test finisher, by which a guest ends the run.

import type { BoardHost } from "../../devices/wiring.js";
import type { Registers } from "./wiring.js";

const FAIL = 0x3333;
const PASS = 0x5555;
const RESET = 0x7777;

export function finisher(host: Pick<BoardHost, "powerOff">): Registers {
  return {
    widths: [2, 4],
    read: () => 0n,
    write: (offset, _width, value) => {
      if (offset !== 0) return;
      const command = Number(value & 0xffffn);
      if (command === PASS || command === FAIL) host.powerOff("off");
      else if (command === RESET) host.powerOff("reset");
    },
  };
}
