/** A mistake in a command. The message is for the user. */
export class CommandError extends Error {}

export class Cancelled extends CommandError {
  constructor() {
    super("Cancelled.");
  }
}
