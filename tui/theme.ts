/** Looks, by meaning. Colour only ever repeats what a word or a glyph already says. */

/** Mid-tones of the 256-colour palette, which stand out from white and from black alike. */
export const PALETTE = { blue: 32, red: 167, orange: 166, green: 64, purple: 133, teal: 30, grey: 244 } as const;

interface Look {
  color?: keyof typeof PALETTE;
  bold?: true;
  underline?: true;
  inverse?: true;
}

const LOOKS = {
  muted: { color: "grey" },
  strong: { bold: true },
  accent: { color: "blue" },
  key: { color: "blue", bold: true },
  mnemonic: { underline: true },
  cursor: { inverse: true },
  error: { color: "red", bold: true },
  fault: { color: "red" },
  changed: { color: "orange", bold: true },
  absent: { color: "orange" },
  good: { color: "green" },
  syscall: { color: "teal" },
  keyword: { color: "purple" },
  literal: { color: "orange" },
  string: { color: "green" },
  function: { color: "blue" },
  cause: { color: "orange", bold: true },
  access: { color: "purple", bold: true },
  symptom: { color: "red", bold: true },
} satisfies Record<string, Look>;

export type Style = keyof typeof LOOKS;

/** See https://no-color.org. Bold, underline and inverse are not colours, and stay. */
export function wantsColor(environment: NodeJS.ProcessEnv): boolean {
  return !environment.NO_COLOR;
}

/** Of several styles, the last colour wins. Ink's own colours are not used: they vanish wherever CI is set. */
export function styled(text: string, styles: readonly Style[], hasColor: boolean): string {
  const look: Look = Object.assign({}, ...styles.map((style) => LOOKS[style]));
  const wrap = (on: string | number, off: number): void => {
    text = `\x1b[${on}m${text}\x1b[${off}m`;
  };
  if (look.color && hasColor) wrap(`38;5;${PALETTE[look.color]}`, 39);
  if (look.bold) wrap(1, 22);
  if (look.underline) wrap(4, 24);
  if (look.inverse) wrap(7, 27);
  return text;
}

const CUBE_START = 16;
const CUBE_LEVELS = [0, 95, 135, 175, 215, 255];
const GREYS_START = 232;

/** The red, green and blue of an entry of xterm's palette, past the sixteen that users set themselves. */
export function rgbOf(entry: number): number[] {
  if (entry >= GREYS_START) return Array(3).fill(8 + 10 * (entry - GREYS_START));
  return [36, 6, 1].map((place) => CUBE_LEVELS[Math.floor((entry - CUBE_START) / place) % 6]);
}
