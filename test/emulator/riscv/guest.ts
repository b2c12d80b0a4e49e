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

/** A machine is costly to make. The result puts the same one back to its start, with each image that it is given. */
export function reusedMachine(options) {
  let machine: RiscvMachine;
  let empty: ReturnType<RiscvMachine["snapshot"]>;
  return (image = new Uint8Array(0)) => {
    machine ??= machineFor(new Uint8Array(4), options);
    empty ??= machine.snapshot();
    machine.restore(empty);
    machine.listeners.clear();
    machine.memory.load(0, image);
    return machine;
  };
}
