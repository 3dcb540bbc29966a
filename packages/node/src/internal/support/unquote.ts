/** Text without the spaces and quotes that env files leave around it. */
export const unquote = (text: string): string => text.trim().replace(/^(["'])([^"']*)\1$/, "$2")
