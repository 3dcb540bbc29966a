import { breakdown, type Fault, notNumeric, refusal, tooLarge, tooManyConnections } from "./fault.ts"
import type { Line } from "./line.ts"
import type { Request } from "./protocol.ts"

const detail = (line: Line): string =>
  line
    .rest()
    .slice(0, 200)
    .replace(/[^ -~]/g, "?") || "no detail"

/** Only a command with no data block can be unknown to a server without its data being run as commands. */
const isOptional = (request: Request): boolean =>
  ["GetAndTouch", "Touch", "Getv", "Stats", "Version", "FlushAll"].includes(request._tag)

const serverError = (text: string): Fault => {
  if (text.includes("too large")) return tooLarge
  const fault = refusal("ServerError", `The server answered: ${text}.`)
  // Out of memory for anything but an item, memcached drops the replies that it had queued.
  if (text.includes("out of memory")) return text.includes("storing") ? fault : breakdown(fault.reason, fault.message)
  // A proxy that lost its backend cannot know whether the command ran there.
  return { ...fault, uncertain: !text.includes("Connection refused") }
}

const clientError = (request: Request, text: string): Fault => {
  if (request._tag === "Count" && text.includes("non-numeric")) return notNumeric
  if (text.includes("authenticat")) {
    const message = `The server answered: ${text}. Check the \`auth\` option.`
    return { ...breakdown("AuthFailed", message), uncertain: false }
  }
  if (text.includes("Too many open connections")) return tooManyConnections
  if (isOptional(request)) return refusal("Unsupported", `The server does not allow ${request._tag} (${text}).`)
  return breakdown("ServerError", `The server rejected ${request._tag} (${text}). Check the \`protocol\` option.`)
}

/** Reads a line that is none of the replies to the request: an error that the server reports, or a violation. */
export const errorLine = (request: Request, line: Line): Fault => {
  if (line.accept("SERVER_ERROR")) return serverError(detail(line))
  if (line.accept("CLIENT_ERROR") || line.accept("ERROR")) return clientError(request, detail(line))
  throw line.unexpected()
}
