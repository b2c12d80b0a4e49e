/** Names system calls as their callers do. A kernel's table is only what the kernel made of the number. */
import type { DebugImage, FunctionInfo } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../kernel/function-code.js";
import type { KernelLayout } from "../kernel/kernel-layout.js";
import type { Image } from "../kernel/symbols.js";

const MAX_REMEMBERED = 4096;

/** A stub has the call's number as a constant, traps once and calls nothing. */
function isStub(program: Image, info: FunctionInfo, number: number): boolean {
  const code = [...instructionsOf(program, info).values()];
  const { flowOf, constantOf } = program.arch.instructions;
  return (
    info.name !== "main" &&
    info.entry !== program.debug.entry &&
    code.map(flowOf).filter((flow) => flow === "trap" || flow === "call").length === 1 &&
    code.some((instruction) => constantOf(instruction) === BigInt(number))
  );
}

export class CallNames {
  private readonly prefix: string;
  private readonly known = new Map<string, string | null>();

  constructor(
    private readonly layout: KernelLayout | undefined,
    private readonly kernel: DebugImage | undefined,
  ) {
    this.prefix = layout?.definition.syscallPrefix ?? "";
  }

  /** `pc` is the instruction that traps. */
  nameOf(number: number, program: Image | undefined, pc: VirtualAddress): string | null {
    const listed = this.layout?.syscalls[number] ?? null;
    if (!program || !this.layout) return listed;
    const key = `${program.name} ${pc} ${number}`;
    let name = this.known.get(key);
    if (name === undefined) {
      // Nearly every stub is named as its handler is, which spares reading the program's DWARF.
      const stub = program.debug.symbolAt(pc)?.name === listed ? undefined : this.stubAt(program, pc, number);
      name = stub !== undefined && this.isMisplaced(listed, stub) ? stub : listed;
      if (this.known.size < MAX_REMEMBERED) this.known.set(key, name);
    }
    return name;
  }

  private stubAt(program: Image, pc: VirtualAddress, number: number): string | undefined {
    const stub = program.debug.inlineStackAt(pc).findLast((info) => isStub(program, info, number));
    const name = stub?.name.replace(/^_+/, "");
    return name?.startsWith(this.prefix) ? name.slice(this.prefix.length) : name;
  }

  /** A function that merely wraps a call under another name does not rename it. */
  private isMisplaced(listed: string | null, stub: string): boolean {
    const table = this.layout?.syscalls ?? [];
    return (
      listed === null ||
      table.indexOf(listed) !== table.lastIndexOf(listed) ||
      this.kernel?.symbolNamed(this.prefix + stub) !== undefined
    );
  }
}
