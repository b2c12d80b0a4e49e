/** Running bare-metal RISC-V programs on our machine. */
import { RiscvMachine } from "../../../emulator/riscv/machine.js";
import { ALL_REGIONS, ALL_THREADED } from "../cpu/guest.js";
import { INTERPRETER } from "../translator/history.js";
import { RAM } from "./toolchain.js";

export const ENGINES = { interpreter: INTERPRETER, "threaded code": ALL_THREADED, regions: ALL_REGIONS };

export function machineFor(image, options = {}) {
  const boot = { entry: RAM, memory: [{ address: RAM, bytes: image }] };
  return new RiscvMachine({ boot, disks: [undefined, undefined], cpus: 1, seed: 0, ...options });
}
