import type { VirtualAddress } from "../emulator/core/types.js";
import type { Debugger } from "../replay/debugger/index.js";
import type { Pane } from "./pane.js";

const PRINT = "print ";

/** The address that a pane is about. It follows an expression, and stays where it was while that has no value. */
export class FollowedAddress {
  expression: string;
  private last: VirtualAddress = 0;

  constructor(
    private readonly engine: Debugger,
    private readonly usual: string,
  ) {
    this.expression = usual;
  }

  get value(): VirtualAddress {
    const result = this.engine.addressOf(this.expression);
    if ("address" in result) this.last = result.address;
    return this.last;
  }

  get question(): NonNullable<Pane["question"]> {
    return {
      label: "address",
      complete: (line) => this.engine.complete(PRINT + line).map((whole) => whole.slice(PRINT.length)),
      submit: (text) => {
        const result = this.engine.addressOf(text || this.usual);
        if ("error" in result) throw new Error(result.error);
        this.expression = text || this.usual;
      },
    };
  }
}
