import { type i32, PAGE_OFFSET_MASK, PAGE_SHIFT, PAGE_SIZE } from "../../core/types.js";
import type { Hart } from "../cpu/hart.js";
import type { AccessWidth } from "../cpu/instruction.js";
import { RAM_START } from "../cpu/page-table.js";
import { addressAt, addressOf, highWordOf, PC, PRIVILEGE, USER } from "../cpu/registers.js";
import { lineOf } from "../cpu/tlb.js";
import { LOAD, STORE } from "../layout.js";
import type { FillLoop } from "./recognise.js";
import { exact, type Variable } from "./terms.js";

/** How many rounds are left, the one that is about to start included, unless a value wraps round first. */
function roundsLeft({ holds, left, right, closing }: FillLoop["test"]): number {
  const gap = right.valueIn(0) - left.valueIn(0);
  if (Number.isNaN(gap)) return 0;
  const meeting = gap === 0 ? 0 : -gap / closing;
  if (holds === "different") return meeting >= 0 && Number.isInteger(meeting) ? meeting + 1 : Number.POSITIVE_INFINITY;
  if (holds === "less") return gap <= 0 ? 1 : closing < 0 ? Math.ceil(meeting) + 1 : Number.POSITIVE_INFINITY;
  return gap > 0 ? 1 : closing > 0 ? Math.floor(meeting) + 2 : Number.POSITIVE_INFINITY;
}

/** Whether the terms of a loop say what its instructions would compute, up to a round. */
function isExactUpTo({ test, terms }: FillLoop, last: number): boolean {
  let total = 0;
  for (let index = 0; index < terms.length; index++)
    total += exact(terms[index].valueIn(0)) + exact(terms[index].valueIn(last));
  if (Number.isNaN(total)) return false;
  if (test.isSigned || test.holds === "different") return true;
  const { left, right } = test;
  const ends = [left.valueIn(0), right.valueIn(0), left.valueIn(last), right.valueIn(last)];
  return Math.min(...ends) >= 0 || Math.max(...ends) < 0;
}

/** The word that stores of a value repeat, if there is one. */
function patternOf(value: number, width: AccessWidth): i32 | undefined {
  if (Number.isNaN(value) || (width === 8 && highWordOf(value) !== (value | 0))) return undefined;
  return width === 1
    ? Math.imul(value & 0xff, 0x01010101)
    : width === 2
      ? Math.imul(value & 0xffff, 0x10001)
      : value | 0;
}

/** Runs the rounds of fill loops in bulk, where that is provably the same as running each. */
export class Filler {
  constructor(private readonly hart: Hart) {}

  /**
   * Call whenever the hart is about to start a round, whatever the engine: the write log learns here that a page is being
   * filled. Then it runs at most `limit` steps' worth of rounds, up to the end of the page, and returns how many steps they took.
   */
  run(loop: FillLoop, codeFrame: number, limit: number): number {
    const { words, mmu } = this.hart;
    const { store, variables, results } = loop;
    // A boot comes here for every page of RAM, before V8 has optimised anything. Iterators would double its cost.
    for (let index = 0; index < variables.length; index++) variables[index].start = this.startOf(variables[index]);
    const address = store.address.valueIn(0);
    const pattern = patternOf(store.value.valueIn(0), store.width);
    if (pattern === undefined || address % store.width !== 0) return 0;
    const low = address | 0;
    const high = highWordOf(address);
    const left = roundsLeft(loop.test);
    const inPage = Math.min(left, (PAGE_SIZE - (low & PAGE_OFFSET_MASK)) / store.width);
    const rounds = Math.min(inPage, Math.floor(limit / loop.round.length));
    const isWholePage = inPage * store.width === PAGE_SIZE && words[PRIVILEGE] !== USER;
    if (rounds < 1 && !isWholePage) return 0;
    const physical = mmu.paging.probe(low, high, inPage * store.width, STORE);
    if (!mmu.paging.isRam(physical)) return 0;
    const offset = physical - RAM_START;
    const frame = offset >> PAGE_SHIFT;
    if (isWholePage) mmu.ram.announceFill(frame, pattern, store.pc);

    const length = rounds * store.width;
    if (rounds < 1 || !mmu.isQuiet(address, physical, length, true) || mmu.ram.isLogged(frame, store.pc)) return 0;
    if (!isExactUpTo(loop, rounds - 1) || (frame === codeFrame && mmu.memory.holdsCode(offset, length))) return 0;
    if (loop.hasSlots) {
      if (!variables.every((variable) => this.staysApart(loop, variable, address, offset, length))) return 0;
      mmu.paging.probe(low, high, length, STORE);
    }
    mmu.paging.commit();
    mmu.ram.fill(offset, length, pattern, store.pc);
    for (let index = 0; index < results.length; index++)
      this.assign(results[index].variable, results[index].term.valueIn(rounds - 1));
    if (rounds === left) words[PC] = loop.exit;
    return rounds * loop.round.length;
  }

  private addressOfSlot({ register, slot }: Variable): number {
    return exact(addressAt(this.hart.words, register * 2) + (slot?.offset ?? 0));
  }

  /** It changes nothing. */
  private startOf(variable: Variable): number {
    const { words, mmu } = this.hart;
    if (!variable.slot) return exact(addressAt(words, variable.register * 2));
    const { width } = variable.slot;
    const address = this.addressOfSlot(variable);
    const physical = address % width === 0 ? mmu.paging.probe(address | 0, highWordOf(address), width, LOAD) : -1;
    if (!mmu.paging.isRam(physical)) return Number.NaN;
    const word = mmu.memory.word(physical - RAM_START);
    if (width === 8) return exact(addressOf(word, mmu.memory.word(physical - RAM_START + 4)));
    return (word << (32 - 8 * (width + (physical & 3)))) >> (32 - 8 * width);
  }

  /** Whether the accesses to a variable go unnoticed, leave the TLB as it is, and have nothing to do with the range being filled. */
  private staysApart(loop: FillLoop, variable: Variable, filled: number, offset: number, length: number): boolean {
    if (!variable.slot) return true;
    const { mmu } = this.hart;
    const { width } = variable.slot;
    const address = this.addressOfSlot(variable);
    if (address % width !== 0) return false;
    const [low, high] = [address | 0, highWordOf(address)];
    const at = mmu.probeQuietly(low, high, width, LOAD);
    if (at < 0 || mmu.paging.isPending || (at < offset + length && offset < at + width)) return false;
    const isSamePage = Math.floor(address / PAGE_SIZE) === Math.floor(filled / PAGE_SIZE);
    if (!isSamePage && lineOf(low, LOAD) === lineOf(filled | 0, LOAD)) return false;
    if (!loop.results.some((result) => result.variable === variable)) return true;
    const isPlain = mmu.probeQuietly(low, high, width, STORE) >= 0 && !mmu.paging.isPending;
    return isPlain && !mmu.ram.isLogged(at >> PAGE_SHIFT, loop.exit) && !mmu.memory.holdsCode(at, width);
  }

  private assign(variable: Variable, value: number): void {
    const { words, mmu } = this.hart;
    if (variable.slot) {
      const address = this.addressOfSlot(variable);
      mmu.store(address | 0, highWordOf(address), variable.slot.width, value | 0, highWordOf(value));
    } else {
      words[variable.register * 2] = value;
      words[variable.register * 2 + 1] = highWordOf(value);
    }
  }
}
