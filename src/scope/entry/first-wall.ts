/**
 * The first wall is scoping itself. Tests switch it off, to show that the second wall holds alone. The package does not
 * export this.
 */
export const firstWall = { isOn: true };
