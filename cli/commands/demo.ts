import type { Argv, CommandModule, InferredOptionTypes } from "yargs";
import { BadInput } from "../../base/bad-input.js";
import { JSON_OPTION, OUTPUT_OPTION } from "../options.js";
import { printJson, printLines } from "../print.js";

const OPTIONS = {
  output: OUTPUT_OPTION,
  list: { type: "boolean", describe: "List the scenarios" },
  json: JSON_OPTION,
} as const;

type DemoArguments = InferredOptionTypes<typeof OPTIONS> & { scenario: string };

export const demoCommand: CommandModule<object, DemoArguments> = {
  command: "demo [scenario]",
  describe: "Record a bug in the built-in lab kernel",
  builder: (yargs: Argv<object>) =>
    yargs
      .positional("scenario", { type: "string", default: "pipe", describe: "One of those that --list shows" })
      .options(OPTIONS)
      .example("$0 demo", "Record the panic of `cat README | grep the`")
      .example("$0 demo stale-tlb -o tlb.db", "Record another bug into a file")
      .example("$0 demo --list", "See what there is"),
  async handler({ scenario: name, list, output, json }) {
    const { guestOf, listScenarios, loadScenario } = await import("../../recorder/kernel/scenarios.js");
    if (list) {
      const scenarios = listScenarios();
      const width = Math.max(...scenarios.map(({ name }) => name.length));
      if (json) printJson(scenarios.map(({ name, description, commands }) => ({ name, description, commands })));
      else printLines(scenarios.map(({ name, description }) => `${name.padEnd(width)}  ${description}`));
      return;
    }
    const scenario = loadScenario(name);
    if (!scenario) throw new BadInput(`there is no scenario "${name}". \`faultline demo --list\` shows them.`);
    const { recordAttended, report } = await import("../attended-recording.js");
    const { protectImages } = await import("../../recorder/kernel/kernel-folder.js");
    if (output !== undefined) protectImages(output, ".");
    const { commands, cpus, sourceRoot } = scenario;
    const options = { guest: guestOf(scenario), commands, cpus, sourceFolder: sourceRoot };
    report(await recordAttended(options, { output, json }), { output, json });
  },
};
