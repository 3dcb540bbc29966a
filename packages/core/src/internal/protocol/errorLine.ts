import { connectionFault, type Fault, notNumeric, refusal, tooLarge, tooManyConnections } from "./fault.ts"
import type { Line } from "./line.ts"
import type { Request } from "./protocol.ts"

const detail = (line: Line): string =>
  line
    .rest()
    .slice(0, 200)
    .replace(/[^ -~]/g, "?") || "no detail"

/** A server that refuses the first line of such a command goes on to run the value as commands. */
const hasDataBlock = (request: Request): boolean =>
  request._tag === "Store" || request._tag === "Upsert" || (request._tag === "Delete" && request.token !== undefined)

/** Every server has these, so a refusal is about this one call. */
const isBasic = ({ _tag }: Request): boolean => _tag === "Get" || _tag === "Delete" || _tag === "Count"

const serverError = (text: string): Fault => {
  if (text.includes("too large")) return tooLarge
  const fault = refusal("ServerError", `The server answered: ${text}.`)
  // Out of memory for a request or a reply, and not for an item, memcached drops the replies that it had queued.
  if (text.includes("out of memory"))
    return /reading|writing|response/.test(text) ? connectionFault(fault.reason, fault.message) : fault
  // A proxy that lost its backend cannot know whether the command ran there.
  return { ...fault, uncertain: !text.includes("Connection refused") }
}

const clientError = (request: Request, text: string): Fault => {
  if (request._tag === "Count" && text.includes("non-numeric")) return notNumeric
  if (text.includes("authenticat")) {
    const message = `The server answered: ${text}. Check the \`auth\` option.`
    return { ...connectionFault("AuthFailed", message), uncertain: false }
  }
  if (text.includes("Too many open connections")) return tooManyConnections
  const rejected = `The server rejected ${request._tag} (${text}).`
  if (hasDataBlock(request)) return connectionFault("ServerError", `${rejected} Check the \`protocol\` option.`)
  return isBasic(request)
    ? refusal("ServerError", rejected)
    : refusal("Unsupported", `The server does not allow ${request._tag} (${text}).`)
}

/** Reads a line that is none of the replies to the request: an error that the server reports, or a violation. */
export const errorLine = (request: Request, line: Line): Fault => {
  if (line.accept("SERVER_ERROR")) return serverError(detail(line))
  if (line.accept("CLIENT_ERROR") || line.accept("ERROR")) return clientError(request, detail(line))
  throw line.unexpected()
}
