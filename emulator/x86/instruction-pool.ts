import type { SharedMemory } from "../core/layout.js";
import type { i32 } from "../core/types.js";
import { decode } from "./cpu/decoder.js";
import type { Instruction } from "./cpu/instruction.js";

const MAX_POOLED_LENGTH = 8;
/** By an instruction's length, which bits of its first and second words are its own. */
const LOW_MASKS = [0, 0xff, 0xffff, 0xffffff, -1, -1, -1, -1, -1];
const HIGH_MASKS = [0, 0, 0, 0, 0, 0xff, 0xffff, 0xffffff, -1];
const SLOT_BITS = 14;
const HASH_FACTOR = 0x9e3779b1 | 0;

interface Entry {
  low: i32;
  high: i32;
  instruction: Instruction;
}

/**
 * Decoded instructions by their bytes. Most of a kernel's have been seen before at another address, and sharing them saves
 * the decoding, the garbage collection and what the translator works out for each.
 */
export class InstructionPool {
  private readonly bytes: Uint8Array;
  private readonly view: DataView;
  /** By its first two bytes, the length that an instruction last had. It is only a guess at which bytes to look up. */
  private readonly lengths = new Uint8Array(0x10000);
  private readonly entries = new Array<Entry | undefined>(1 << SLOT_BITS).fill(undefined);

  constructor(shared: Pick<SharedMemory, "bytes" | "view">) {
    this.bytes = shared.bytes;
    this.view = shared.view;
  }

  /** As the decoder's `decode`, except that the caller must not change what the instruction does. */
  decode(start: number, end: number, code32: boolean, decoded?: Instruction): Instruction | undefined {
    if (!code32 || start + MAX_POOLED_LENGTH > end) return decode(this.bytes, start, end, code32);
    const first = this.view.getInt32(start, true);
    const length = this.lengths[first & 0xffff];
    const low = first & LOW_MASKS[length];
    const high = length > 4 ? this.view.getInt32(start + 4, true) & HIGH_MASKS[length] : 0;
    const slot = Math.imul(low ^ Math.imul(high, HASH_FACTOR), HASH_FACTOR) >>> (32 - SLOT_BITS);
    const entry = this.entries[slot];
    if (entry !== undefined && entry.low === low && entry.high === high && entry.instruction.length === length)
      return entry.instruction;

    const instruction = decoded ?? decode(this.bytes, start, end, code32);
    if (instruction === undefined || instruction.length > MAX_POOLED_LENGTH) return instruction;
    if (instruction.length !== length) {
      this.lengths[first & 0xffff] = instruction.length;
      return this.decode(start, end, code32, instruction);
    }
    this.entries[slot] = { low, high, instruction };
    return instruction;
  }
}
