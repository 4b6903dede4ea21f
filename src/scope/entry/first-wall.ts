/** The first wall is scoping itself. Tests switch it off, to show that the second holds alone. It is not exported. */
export const firstWall = { isOn: true };
