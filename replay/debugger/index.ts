export type { AddressSpace, Region, RegionKind } from "./address-space.js";
export type { Breakpoint, CodeLocation } from "./breakpoint.js";
export {
  type Command,
  CommandError,
  type Context,
  type ExecuteOptions,
  type Reply,
  type ReplyLine,
} from "./command.js";
export type { Position } from "./cursor.js";
export { Debugger, type DebuggerOptions } from "./debugger.js";
export { describeTrap } from "./describe.js";
export type { InstructionView } from "./instructions.js";
export type { EntryWriter, PageWalkView, WalkedEntry } from "./page-walk.js";
export type { Landmarks } from "./session.js";
export type { SyscallView } from "./syscall.js";
export type { VariableView } from "./variables.js";
