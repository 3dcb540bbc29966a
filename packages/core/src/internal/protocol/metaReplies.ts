/** The general parser for meta replies. `metaFastPath.ts` is tried first for the most common ones. */
import type { CasToken } from "../../CasToken.ts"
import type * as Reply from "../../Reply.ts"
import * as Replies from "../backend/replies.ts"
import { MAX_U32 } from "../support/limits.ts"
import { type Fault, notStored, wrongReply } from "./fault.ts"
import type { Input } from "./input.ts"
import { Line } from "./line.ts"
import type { Placeholder, Request } from "./protocol.ts"

export type MetaRequest = Exclude<Request, { readonly _tag: "Getv" | "Upsert" | "Stats" | "Version" | "FlushAll" }>
type Status = "VA" | "HD" | "EN" | "NS" | "EX" | "NF"

const NO_BYTES = new Uint8Array(0)

const toStatus = (line: Line): Status | undefined => {
  if (line.accept("VA")) return "VA"
  if (line.accept("HD")) return "HD"
  if (line.accept("EN")) return "EN"
  // `OK` is `HD` on a server started with `-o meta_response_old`.
  return line.accept("OK") ? "HD" : (["NS", "EX", "NF"] as const).find((status) => line.accept(status))
}

/** The first line of a meta reply. One instance is reused, so that parsing allocates nothing. */
export class Header {
  status: Status = "EN"
  size: number | undefined
  flags: number | undefined
  token: CasToken | undefined
  ttl: number | undefined
  /** `W`: this request got the lease. */
  won = false
  /** `Z`: another request holds the lease. */
  alreadyWon = false
  /** `X`: the item is marked stale. */
  stale = false

  /** Returns false if the line does not start with a meta status. */
  parse(line: Line, input: Input, opaque: number): boolean {
    const status = toStatus(line)
    if (status === undefined) return false
    this.status = status
    this.size = this.status === "VA" ? input.checkSize(line.number(Infinity)) : undefined
    this.flags = this.token = this.ttl = undefined
    this.won = this.alreadyWon = this.stale = false
    // Older memcached versions do not echo the opaque on a miss.
    let echoed = this.status === "EN" ? opaque : undefined
    while (!line.isDone) {
      const letter = line.letter()
      if (letter === 0x4f /* O */) echoed = line.number(MAX_U32)
      else if (letter === 0x66 /* f */) this.flags = line.number(MAX_U32)
      else if (letter === 0x63 /* c */) this.token = Replies.toToken(line.unsigned64())
      else if (letter === 0x74 /* t */) this.ttl = line.accept("-1") ? Infinity : line.number(MAX_U32)
      else if (letter === 0x73 /* s */ && this.status === "HD") this.size = line.number(MAX_U32)
      else {
        if (letter === 0x57 /* W */) this.won = true
        else if (letter === 0x5a /* Z */) this.alreadyWon = true
        else if (letter === 0x58 /* X */) this.stale = true
        else throw line.unexpected()
        line.skipWord()
      }
    }
    if (echoed !== opaque) throw wrongReply()
    return true
  }

  /** Whether the item is the empty one that memcached creates for a lease on a missing key. */
  get isPlaceholder(): boolean {
    return this.size === 0 && (this.won || this.alreadyWon) && !this.stale
  }
}

const toCounter = (digits: Uint8Array): Reply.Counter => {
  const line = new Line()
  line.reset(digits, 0, digits.length)
  return { _tag: "Counter", value: line.unsigned64() }
}

/** With CAS disabled a placeholder has no token, and is reported as a plain miss. */
const toPlaceholder = ({ token, ttl, won }: Header): Placeholder | undefined =>
  token === undefined || ttl === undefined ? undefined : { _tag: "Miss", placeholder: token, leased: won, ttl }

/** Returns `undefined` if the reply is of the wrong kind for the request. */
export const toReply = (
  request: MetaRequest,
  header: Header,
  value: Uint8Array | undefined
): Reply.Reply | Fault | undefined => {
  const { flags, status, token } = header
  switch (request._tag) {
    case "Get":
    case "Gets":
    case "GetAndTouch":
    case "Lease": {
      if (status === "EN") return Replies.miss
      if (value === undefined || flags === undefined) return undefined
      const touches = request._tag === "GetAndTouch"
      if (header.isPlaceholder)
        return touches
          ? (toPlaceholder(header) ?? Replies.miss)
          : { _tag: "Miss", placeholder: token, leased: header.won }
      const hit: Reply.Hit = touches
        ? { _tag: "Hit", value, flags, token: undefined, ttl: undefined, leased: header.won }
        : { _tag: "Hit", value, flags, token, ttl: header.ttl, leased: header.won }
      return header.stale ? { ...hit, isStale: true } : hit
    }
    case "Store":
      if (status === "HD") return token === undefined ? Replies.stored : { _tag: "Stored", token }
      if (status === "NS" && request.mode === "set") return notStored
      if (status === "NS") return request.mode === "add" ? Replies.exists : Replies.notFound
      if (request.token === undefined) return undefined
      return status === "EX" ? Replies.exists : status === "NF" ? Replies.notFound : undefined
    case "Delete":
    case "MarkStale":
      if (status === "EX" && request.token !== undefined) return Replies.exists
      return status === "HD" ? Replies.done : status === "NF" ? Replies.notFound : undefined
    case "Count":
      // `NS`: the counter could not be created. The client follows `NotFound` with an `add`, which reports why.
      if (status === "NF" || status === "NS") return Replies.notFound
      return value === undefined ? undefined : toCounter(value)
    case "Touch":
      if (status === "HD") return header.isPlaceholder ? (toPlaceholder(header) ?? Replies.notFound) : Replies.done
      return status === "EN" ? Replies.notFound : undefined
    case "Peek":
      if (status !== "HD") return status === "EN" ? Replies.miss : undefined
      if (header.isPlaceholder) return toPlaceholder(header) ?? Replies.miss
      return {
        _tag: "Hit",
        value: NO_BYTES,
        flags: 0,
        token,
        ttl: header.ttl,
        leased: header.won,
        isStale: header.stale
      }
  }
}
