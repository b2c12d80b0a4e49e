import type { Command } from "../command.js";
import { BREAK_COMMANDS } from "./break.js";
import { CONTINUE_COMMANDS } from "./continue.js";
import { HELP_COMMAND } from "./help.js";
import { INFO_COMMAND } from "./info.js";
import { PRINT_COMMANDS } from "./print.js";
import { STACK_COMMANDS } from "./stack.js";
import { TIME_COMMANDS } from "./time.js";

/** Every command, in the order of `help`. */
export const COMMANDS: readonly Command[] = [
  ...CONTINUE_COMMANDS,
  ...TIME_COMMANDS,
  ...BREAK_COMMANDS,
  ...STACK_COMMANDS,
  ...PRINT_COMMANDS,
  INFO_COMMAND,
  HELP_COMMAND,
];
