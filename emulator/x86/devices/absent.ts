// Devices that QEMU's PC has and this one lacks. A kernel that asks whether they are there is told no. One that uses
// them without asking would hang or crash through no fault of its own, so the run stops instead.

import { Unsupported, type u8 } from "../../core/types.js";
import { type Bus, FLOATING_BYTE } from "../../devices/bus.js";
import { isProbe } from "./ide-commands.js";

/** Both read as its status. */
const SECOND_IDE_COMMAND_PORT = 0x177;
const SECOND_IDE_CONTROL_PORT = 0x376;
/** A driver that is only probing gives up long before it has read the status this often. */
export const MAX_SECOND_IDE_POLLS = 2_000_000;
const BOCHS_DISPLAY_INDEX_PORT = 0x1ce;
const BOCHS_DISPLAY_ENABLE = 4;
const HPET_BASE = 0xfed00000;
const HPET_SIZE = 0x400;

/** The way to ask for an HPET is an ACPI table, so every access counts as use. */
function useHpet(): never {
  throw new Unsupported("the HPET is unsupported");
}

/** `owner` keeps the one count that they need with its own state. */
export function attachAbsentDevices(bus: Bus, owner: { state: { secondIdePolls?: number | undefined } }): void {
  const poll = (): u8 => {
    const polls = owner.state.secondIdePolls ?? 0;
    if (polls >= MAX_SECOND_IDE_POLLS) throw new Unsupported("waiting for the second IDE channel is unsupported");
    owner.state.secondIdePolls = polls + 1;
    return FLOATING_BYTE;
  };
  bus.attachPorts(SECOND_IDE_CONTROL_PORT, 1, { read: poll, write: () => {} });
  bus.attachPorts(SECOND_IDE_COMMAND_PORT, 1, {
    read: poll,
    write: (_port, code) => {
      if (!isProbe(code))
        throw new Unsupported(`the second IDE channel (command 0x${code.toString(16)}) is unsupported`);
    },
  });
  bus.attachPorts(BOCHS_DISPLAY_INDEX_PORT, 1, {
    read: () => FLOATING_BYTE,
    write: (_port, index) => {
      if (index === BOCHS_DISPLAY_ENABLE) throw new Unsupported("Bochs VBE graphics modes are unsupported");
    },
  });
  bus.attachMmio(HPET_BASE, HPET_SIZE, { read: useHpet, write: useHpet });
}
