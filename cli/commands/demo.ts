import type { Argv, CommandModule, InferredOptionTypes } from "yargs";
import { BadInput } from "../../base/bad-input.js";
import type { LabArchitecture } from "../../recorder/kernel/scenarios.js";
import { JSON_OPTION, OUTPUT_OPTION, valueOption } from "../options.js";
import { printJson, printLines } from "../print.js";

function parseArchitecture(text: string): LabArchitecture {
  if (text === "x86" || text === "riscv") return text;
  throw new BadInput(`--arch takes "x86" or "riscv", not "${text}"`);
}

const OPTIONS = {
  arch: { ...valueOption("The kernel's architecture: x86 or riscv", parseArchitecture), defaultDescription: "x86" },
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
      .example("$0 demo --arch riscv", "Record the same panic on RISC-V")
      .example("$0 demo --list", "See what there is"),
  async handler({ scenario: name, arch, list, output, json }) {
    const { guestOf, listScenarios, loadScenario } = await import("../../recorder/kernel/scenarios.js");
    if (list) {
      const scenarios = listScenarios(arch);
      const width = Math.max(...scenarios.map(({ name }) => name.length));
      if (json) printJson(scenarios.map(({ name, description, commands }) => ({ name, description, commands })));
      else printLines(scenarios.map(({ name, description }) => `${name.padEnd(width)}  ${description}`));
      return;
    }
    const scenario = loadScenario(name, arch);
    if (!scenario) {
      const [scope, flag] = arch ? [` for ${arch}`, ` --arch ${arch}`] : ["", ""];
      throw new BadInput(`there is no scenario "${name}"${scope}. \`faultline demo${flag} --list\` shows them.`);
    }
    const { recordAttended, report } = await import("../attended-recording.js");
    const { protectImages } = await import("../../recorder/kernel/kernel-folder.js");
    if (output !== undefined) protectImages(output, ".");
    const { commands, cpus, sourceRoot } = scenario;
    const options = { guest: guestOf(scenario), commands, cpus, sourceFolder: sourceRoot };
    report(await recordAttended(options, { output, json }), { output, json });
  },
};
