/** Loading yargs is a twentieth of a short command, so a command line that can be read in only one way does without it. */
import type { Options } from "yargs";

export interface PlainCommand<Arguments> {
  options: Record<string, Options>;
  positional: { name: string; default?: string };
  run(argv: Arguments): Promise<void>;
}

const camelCase = (name: string): string => name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());

/** yargs gives a meaning of its own to these words, to quotes and to a leading dash. */
function isPlain(word: string | undefined): word is string {
  return word !== undefined && !/^([-'"]|(true|false|help)?$)/.test(word);
}

/**
 * Reads `--name`, `--name VALUE`, their short forms and at most one other word, as yargs would. Returns undefined for
 * anything else, and for a value that its option refuses: yargs then has the last word.
 */
export function readPlainArguments(
  words: readonly string[],
  { options, positional }: PlainCommand<never>,
): Record<string, unknown> | undefined {
  const given = new Map<string, string[]>();
  const others: string[] = [];
  const names = Object.keys(options);
  for (let at = 0; at < words.length; at++) {
    const word = words[at];
    const name = names.find(
      (name) => word === `--${name}` || (options[name].alias && word === `-${options[name].alias}`),
    );
    if (name === undefined) {
      if (!isPlain(word) || others.push(word) > 1) return undefined;
      continue;
    }
    if (options[name].type !== "boolean" && !isPlain(words[++at])) return undefined;
    given.set(name, [...(given.get(name) ?? []), words[at]]);
  }
  const parsed: Record<string, unknown> = { [positional.name]: others[0] ?? positional.default };
  try {
    for (const name of names) {
      const values = given.get(name);
      parsed[camelCase(name)] = values ? (options[name].coerce?.(values) ?? true) : options[name].default;
    }
  } catch {
    return undefined;
  }
  return parsed;
}
