/** Maps the `ERROR`, `CLIENT_ERROR` and `SERVER_ERROR` lines of the text and meta protocols to faults. */
import { isPlainWrite } from "../backend/commands.ts"
import {
  connectionFault,
  type Fault,
  notNumeric,
  refusal,
  tooLarge,
  tooManyConnections,
  withOldItemLost
} from "./fault.ts"
import type { Line } from "./line.ts"
import type { Request } from "./protocol.ts"

const detail = (line: Line): string =>
  line
    .rest()
    .slice(0, 200)
    .replace(/[^ -~]/g, "?") || "no detail"

/**
 * If the server rejects such a request's command line, it parses the data block as commands. On text, a `Delete` with a
 * token is a `cas`.
 */
const hasDataBlock = (request: Request): boolean =>
  request._tag === "Store" || request._tag === "Upsert" || (request._tag === "Delete" && request.token !== undefined)

/** Every server supports these, so a rejection concerns this one call and does not mean `Unsupported`. */
const isBasic = ({ _tag }: Request): boolean => _tag === "Get" || _tag === "Delete" || _tag === "Count"

const isPlainSet = (request: Request): boolean => request._tag === "Store" && isPlainWrite(request)

const serverError = (text: string, losesOldItem: boolean): Fault => {
  const noRoom = (fault: Fault) => (losesOldItem ? withOldItemLost(fault) : fault)
  if (text.includes("too large")) return noRoom(tooLarge)
  const fault = refusal("ServerError", `The server answered: ${text}.`)
  // When memcached has no memory for a request or a reply (as opposed to an item), it drops its queued replies.
  const dropsReplies = /reading|writing|response/.test(text)
  if (text.includes("out of memory")) return dropsReplies ? connectionFault(fault.reason, fault.message) : noRoom(fault)
  // A proxy that lost its backend cannot know whether the command ran there.
  return { ...fault, uncertain: !text.includes("Connection refused") }
}

const clientError = (request: Request, text: string): Fault => {
  // memcached 1.6.18 sometimes says this of a valid counter of 2^63 or more. The counter keeps its value.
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

/**
 * For a line that is not a normal reply to the request. Throws if it is not an error line either. `losesOldItem` says
 * whether memcached deletes the key's item when it has no room for this request.
 */
export const errorLine = (request: Request, line: Line, losesOldItem = isPlainSet(request)): Fault => {
  if (line.accept("SERVER_ERROR")) return serverError(detail(line), losesOldItem)
  if (line.accept("CLIENT_ERROR") || line.accept("ERROR")) return clientError(request, detail(line))
  throw line.unexpected()
}
