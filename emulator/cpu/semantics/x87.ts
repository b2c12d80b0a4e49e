import { Unsupported } from "../../types.js";
import type { Execute } from "../instruction.js";

export const x87 = {
  fwait() {},
  x87() {
    throw new Unsupported("an x87 instruction");
  },
} satisfies Record<string, Execute>;
