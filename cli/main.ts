#!/usr/bin/env node
import yargs from "yargs";
import { BadInput } from "../recorder/bad-input.js";
import { inertLine } from "../replay/inert-text.js";
import { COMMANDS } from "./commands/index.js";

try {
  await yargs(process.argv.slice(2))
    .scriptName("faultline")
    .command(COMMANDS)
    .demandCommand(1, "name a command. `faultline --help` lists them.")
    .strict()
    .fail((message, error) => {
      throw error ?? new BadInput(message);
    })
    .parseAsync();
} catch (error) {
  if (!(error instanceof BadInput)) throw error;
  process.stderr.write(`faultline: ${inertLine(error.message)}\n`);
  process.exitCode = 2;
}
