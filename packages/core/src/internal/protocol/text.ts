import type * as Command from "../../Command.ts"
import type * as Reply from "../../Reply.ts"
import * as Replies from "../backend/replies.ts"
import { MAX_U32 } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"
import { errorLine } from "./errorLine.ts"
import { EXPIRED, exptime } from "./exptime.ts"
import { type Fault, notStored, ProtocolViolation } from "./fault.ts"
import type { Input } from "./input.ts"
import type { Line } from "./line.ts"
import type { Output } from "./output.ts"
import { MAX_STATS_BYTES, type Protocol, type Request } from "./protocol.ts"

type Read = Command.Get | Command.Gets | Command.GetAndTouch | Command.Lease | Command.Getv

/** memcached 1.6.40 and later read this word at the end of any line as the option, even where it is the key. */
const NOREPLY = "noreply"

/** The key list of a read. For the key `noreply`, a second key that is never stored is added to end the line. */
const keysOf = ({ key }: Read): string => (key === NOREPLY ? `${key} effect-memcached:none` : key)

const encodeStorage = (
  output: Output,
  verb: string,
  request: Command.Store | Command.Upsert,
  expiry: number,
  suffix: string | undefined
): Output => {
  const size = output.sizeOf(request.value)
  output.text(verb).text(" ").text(request.key).text(" ").decimal(request.flags)
  output.text(" ").decimal(expiry).text(" ").decimal(size)
  if (suffix !== undefined) output.text(" ").text(suffix)
  return output.text("\r\n").payload(request.value, size)
}

/** Writes a request without its final CRLF. */
const encodeRequest = (request: Request, output: Output, now: () => number): Output => {
  switch (request._tag) {
    case "Get":
      return output.text("get ").text(keysOf(request))
    case "Gets":
    case "Lease":
      return output.text("gets ").text(keysOf(request))
    case "GetAndTouch":
      return output.text("gat ").decimal(exptime(request.lifetime, now)).text(" ").text(keysOf(request))
    case "Getv":
      // Matches Finagle's encoding, which puts a space after every word, including the last.
      return output.text("getv ").text(keysOf(request)).text(" ")
    case "Store": {
      const verb = request.token === undefined ? request.mode : "cas"
      return encodeStorage(output, verb, request, exptime(request.lifetime, now), request.token)
    }
    case "Upsert":
      return encodeStorage(output, "upsert", request, exptime(request.lifetime, now), request.version.toString())
    case "Delete":
      // Text `delete` takes no CAS token, and its line ends in the key (see `NOREPLY`). Where either matters, the item
      // is overwritten with an expired one instead. Its value is empty, so the request's final CRLF follows at once.
      if (request.token !== undefined) return output.text(`cas ${request.key} 0 ${EXPIRED} 0 ${request.token}\r\n`)
      return request.key === NOREPLY
        ? output.text(`replace ${NOREPLY} 0 ${EXPIRED} 0\r\n`)
        : output.text("delete ").text(request.key)
    case "Count":
      return output.text(`${request.direction} ${request.key} ${request.delta}`)
    case "Touch":
      return output.text("touch ").text(request.key).text(" ").decimal(exptime(request.lifetime, now))
    case "MarkStale":
    case "Peek":
      throw new ProtocolViolation(`The text protocol has no ${request._tag}.`)
    case "Stats":
      return output.text(request.args === "" ? "stats" : `stats ${request.args}`)
    case "Version":
      return output.text("version")
    case "FlushAll":
      return output.text("flush_all")
  }
}

const casOutcome = (line: Line, onStored: Reply.Reply): Reply.Reply | Fault | undefined => {
  if (line.accept("STORED")) return onStored
  if (line.accept("EXISTS")) return Replies.exists
  if (line.accept("NOT_STORED")) return notStored
  return line.accept("NOT_FOUND") ? Replies.notFound : undefined
}

const doneOrNotFound = (line: Line, word: string): Reply.Reply | undefined => {
  if (line.accept(word)) return Replies.done
  return line.accept("NOT_FOUND") ? Replies.notFound : undefined
}

const oneLineReply = (
  request: Exclude<Request, Read | { _tag: "Stats" }>,
  line: Line
): Reply.Reply | Fault | undefined => {
  switch (request._tag) {
    case "MarkStale":
    case "Peek":
      return undefined
    case "Store":
      if (request.token !== undefined) return casOutcome(line, Replies.stored)
      if (line.accept("STORED")) return Replies.stored
      if (!line.accept("NOT_STORED")) return undefined
      if (request.mode === "set") return notStored
      return request.mode === "add" ? Replies.exists : Replies.notFound
    case "Upsert":
      if (line.accept("STORED")) return Replies.stored
      return line.accept("EXISTS") ? Replies.exists : undefined
    case "Delete":
      if (request.token !== undefined) return casOutcome(line, Replies.done)
      if (request.key !== NOREPLY) return doneOrNotFound(line, "DELETED")
      return line.accept("NOT_STORED") ? Replies.notFound : doneOrNotFound(line, "STORED")
    case "Count":
      if (line.atDigit) return { _tag: "Counter", value: line.unsigned64() }
      return line.accept("NOT_FOUND") ? Replies.notFound : undefined
    case "Touch":
      return doneOrNotFound(line, "TOUCHED")
    case "Version":
      return line.accept("VERSION") ? { _tag: "Text", text: line.rest() } : undefined
    case "FlushAll":
      return line.accept("OK") ? Replies.done : undefined
  }
}

/** The classic text protocol. Each read names one key, so a proxy's dead backend fails that key alone. */
export class TextProtocol implements Protocol {
  #header: { readonly flags: number; readonly size: number; readonly tokenOrVersion: bigint } | undefined
  #value: Uint8Array | undefined
  #stats = new Map<string, string>()
  #statsBytes = 0

  encode(request: Request, output: Output, now: () => number): void {
    encodeRequest(request, output, now).text("\r\n")
  }

  decode(request: Request, input: Input): Reply.Reply | Fault | undefined {
    switch (request._tag) {
      case "Get":
      case "Gets":
      case "GetAndTouch":
      case "Lease":
      case "Getv":
        return this.#decodeRead(request, input)
      case "Stats":
        return this.#decodeStats(request, input)
      default: {
        const line = input.line()
        return line && (oneLineReply(request, line) ?? errorLine(request, line))
      }
    }
  }

  #decodeRead(request: Read, input: Input): Reply.Reply | Fault | undefined {
    if (this.#header === undefined) {
      const line = input.line()
      if (line === undefined) return undefined
      if (line.accept("END")) return Replies.miss
      if (!line.accept("VALUE")) return errorLine(request, line)
      // `accept` compares bytes with code units, which agree for ASCII only.
      const isAscii = Utf8.byteLength(request.key) === request.key.length
      if (!(isAscii ? line.accept(request.key) : line.word() === request.key)) {
        throw new ProtocolViolation("The reply is for another key than the one requested.")
      }
      const flags = line.number(MAX_U32)
      const size = input.checkSize(line.number(Infinity))
      const isPlain = request._tag === "Get" || request._tag === "GetAndTouch"
      this.#header = { flags, size, tokenOrVersion: isPlain ? 0n : line.unsigned64() }
    }
    const { flags, size, tokenOrVersion } = this.#header
    const value = (this.#value ??= input.data(size))
    const last = value && input.line()
    if (value === undefined || last === undefined) return undefined
    if (!last.accept("END")) throw last.unexpected()
    this.#header = this.#value = undefined
    if (request._tag === "Getv") return { _tag: "Versioned", value, flags, version: tokenOrVersion }
    return { _tag: "Hit", value, flags, token: Replies.toToken(tokenOrVersion), ttl: undefined, leased: false }
  }

  #decodeStats(request: Request, input: Input): Reply.Reply | Fault | undefined {
    for (let line = input.line(); line !== undefined; line = input.line()) {
      if (line.accept("STAT") || line.accept("ITEM") || line.accept("PREFIX")) {
        this.#statsBytes += line.rest().length
        if (this.#statsBytes > MAX_STATS_BYTES)
          throw new ProtocolViolation(`Statistics run past ${MAX_STATS_BYTES} bytes.`)
        this.#stats.set(line.word(), line.rest())
        continue
      }
      const entries = this.#stats
      this.#stats = new Map()
      this.#statsBytes = 0
      const isEnd = line.accept("END") || line.accept("RESET") || line.accept("OK")
      return isEnd ? { _tag: "Stats", entries } : errorLine(request, line)
    }
    return undefined
  }
}
