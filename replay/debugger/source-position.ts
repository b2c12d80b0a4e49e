/** What an address means for stepping by lines. The rules are gdb's. */
import { covers, type DebugImage, type FunctionInfo } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";

/** How many inlined calls begin at `pc`. Until `step` enters them, the user is still on the line that makes the call. */
export function unenteredCalls(image: DebugImage, pc: VirtualAddress): number {
  const stack = image.inlineStackAt(pc);
  const begins = ({ inlined, entry, ranges }: FunctionInfo): boolean =>
    inlined && (entry === pc || !covers(ranges, pc - 1));
  return Math.max(
    stack.findIndex((info) => !begins(info)),
    0,
  );
}

export interface SourcePosition {
  /** The function, and those that it is inlined into, innermost first. */
  functions: FunctionInfo[];
  /** The inlined calls that begin here and are not entered. */
  hidden: number;
  /** Those that are. */
  entered: number;
  /** `file:line`, or undefined for code without lines. */
  line: string | undefined;
  /** Where its row of the line table begins. */
  row: VirtualAddress | undefined;
  /** Whether the address is where a row of the line table begins, and whether that row is a statement. */
  startsRow: boolean;
  startsStatement: boolean;
}

export function sourcePosition(image: DebugImage | undefined, pc: VirtualAddress, mostEntered = 0): SourcePosition {
  const stack = image?.inlineStackAt(pc) ?? [];
  const beginning = image ? unenteredCalls(image, pc) : 0;
  const entered = Math.min(mostEntered, beginning);
  const hidden = beginning - entered;
  const functions = stack.slice(hidden);
  if (hidden > 0) {
    const { callFile, callLine } = stack[hidden - 1];
    return {
      functions,
      hidden,
      entered,
      line: `${callFile}:${callLine}`,
      row: pc,
      startsRow: true,
      startsStatement: true,
    };
  }
  const row = image?.statementAt(pc);
  const startsRow = row?.start === pc;
  const startsStatement = startsRow && row.isStatement;
  return {
    functions,
    hidden,
    entered,
    line: row && `${row.file}:${row.line}`,
    row: row?.start,
    startsRow,
    startsStatement,
  };
}
