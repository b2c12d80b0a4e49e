// The board's loose ports: reset, power, A20, interrupt mode, diagnostics, and a PCI bus with nothing on it.

import { Unsupported } from "../../core/types.js";
import { type Bus, FLOATING_BYTE } from "../../devices/bus.js";
import { byte, dword, integer, optional, record, type Stateful } from "../../devices/state.js";
import type { BoardHost } from "../../devices/wiring.js";
import { attachAbsentDevices, MAX_SECOND_IDE_POLLS } from "./absent.js";

const IMCR_SELECT_PORT = 0x22;
const IMCR_DATA_PORT = 0x23;
const IMCR_INDEX = 0x70;
const IMCR_THROUGH_APIC = 0x01;
const POST_CODE_PORT = 0x80;
const FAST_A20_PORT = 0x92;
const FAST_RESET = 0x01;
const FAST_A20 = 0x02;
const DEBUG_CONSOLE_PORT = 0xe9;
/** The ACPI PM1a control register: where QEMU has it now, and where it and Bochs had it before. */
const POWER_CONTROL_PORTS = [0x604, 0xb004];
/** In the register's high byte. */
const SLEEP_ENABLE = 0x20;
const SLEEP_TYPE_MASK = 0x1c;
const SLEEP_TYPE_OFF = 0;
const PCI_ADDRESS_PORT = 0xcf8;
const PCI_NO_DEVICE = 0xffffffff;
const RESET_CONTROL_PORT = 0xcf9;
const RESET_CPU = 0x04;

/** The A20 line is always on: memory never wraps at 1 MB. */
export function requireA20(enabled: boolean): void {
  if (!enabled) throw new Unsupported("turning the A20 line off is unsupported");
}

const CHIPSET_STATE = record({
  imcrSelect: byte,
  imcr: byte,
  postCode: byte,
  pciAddress: dword,
  secondIdePolls: optional(integer(0, MAX_SECOND_IDE_POLLS)),
});
type ChipsetState = ReturnType<typeof CHIPSET_STATE>;

export class Chipset implements Stateful<ChipsetState> {
  readonly shape = CHIPSET_STATE;
  state: ChipsetState = { imcrSelect: 0, imcr: 0, postCode: 0, pciAddress: 0, secondIdePolls: undefined };

  constructor(bus: Bus, host: Pick<BoardHost, "powerOff" | "serialOutput">) {
    attachAbsentDevices(bus, this);
    // The 8259 already reaches the CPU through the APIC, so the interrupt mode register has nothing to switch.
    bus.attachPorts(IMCR_SELECT_PORT, 2, {
      read: (port) =>
        port === IMCR_DATA_PORT && this.state.imcrSelect === IMCR_INDEX ? this.state.imcr : FLOATING_BYTE,
      write: (port, value) => {
        if (port === IMCR_SELECT_PORT) this.state.imcrSelect = value;
        else if (this.state.imcrSelect === IMCR_INDEX) this.state.imcr = value & IMCR_THROUGH_APIC;
      },
    });
    bus.attachPorts(POST_CODE_PORT, 1, {
      read: () => this.state.postCode,
      write: (_port, value) => {
        this.state.postCode = value;
      },
    });
    bus.attachPorts(FAST_A20_PORT, 1, {
      read: () => FAST_A20,
      write: (_port, value) => (value & FAST_RESET ? host.powerOff("reset") : requireA20((value & FAST_A20) !== 0)),
    });
    // Reading back the port's own number is how a kernel detects the debug console.
    bus.attachPorts(DEBUG_CONSOLE_PORT, 1, {
      read: () => DEBUG_CONSOLE_PORT,
      write: (_port, value) => host.serialOutput(value),
    });
    for (const port of POWER_CONTROL_PORTS) {
      bus.attachPorts(port, 2, {
        read: () => 0,
        write: (at, value) => {
          if (at === port || !(value & SLEEP_ENABLE)) return;
          if ((value & SLEEP_TYPE_MASK) !== SLEEP_TYPE_OFF) throw new Unsupported("ACPI sleep states are unsupported");
          host.powerOff("off");
        },
      });
    }
    // The data port at 0xCFC is left unassigned: all ones is how PCI says "no device".
    bus.attachWidePort(PCI_ADDRESS_PORT, {
      read: (width) => (width === 4 ? this.state.pciAddress : PCI_NO_DEVICE),
      write: (width, value) => {
        if (width === 4) this.state.pciAddress = value;
      },
    });
    bus.attachPorts(RESET_CONTROL_PORT, 1, {
      read: () => 0,
      write: (_port, value) => {
        if (value & RESET_CPU) host.powerOff("reset");
      },
    });
  }
}
