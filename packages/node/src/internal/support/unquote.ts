/** Removes the spaces and quotes that env files leave around a value. */
export const unquote = (text: string): string => text.trim().replace(/^(["'])([^"']*)\1$/, "$2")
