/** Something the user gave us cannot be used. The message is one line that names the cause and, if there is one, the next move. */
export class BadInput extends Error {}
