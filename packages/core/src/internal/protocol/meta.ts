/**
 * Flags that ask for fields: `v` value, `f` client flags, `c` CAS token, `t` TTL, `s` size (to spot a placeholder).
 * Flags that act: `T` set the TTL, `N` create on a miss, `J` initial count, `D` delta, `C` compare the token, `M` mode,
 * `F` set the client flags, `I` mark stale, `R` lease if the TTL is below this, `u` leave the LRU position alone.
 */
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type * as Reply from "../../Reply.ts"
import type { Found } from "../backend/answers.ts"
import { isConcat } from "../backend/commands.ts"
import type { StoredOverStale, UnconditionalMark } from "../backend/staleMarks.ts"
import type { Capabilities } from "./capabilities.ts"
import { errorLine } from "./errorLine.ts"
import { exptime } from "./exptime.ts"
import { type Fault, ProtocolViolation } from "./fault.ts"
import type { Input } from "./input.ts"
import { readCounter, readHit, readMiss, readStored } from "./metaFastPath.ts"
import { Header, type MetaRequest, toReply } from "./metaReplies.ts"
import { type Literal, literal, type Output } from "./output.ts"
import type { Protocol, Request } from "./protocol.ts"
import { TextProtocol } from "./text.ts"

type Quirks = Pick<Capabilities, "needsTextConditionalWrites" | "needsTextConditionalDeletes">
type OneLineRequest = Exclude<MetaRequest, Command.Store>

const MODES = { add: " ME", replace: " MR", append: " MA", prepend: " MP" }

const GET = literal("mg ")
const SET = literal("ms ")
const VALUE_AND_FLAGS = literal(" v f")
const LEASE = literal(" v f c N")
const COUNT = literal("ma ")
const INCR_FLAGS = literal(" v")
const DECR_FLAGS = literal(" v MD")
const CRLF = literal("\r\n")

/** Each request line ends in an opaque: a number that the reply must echo. It wraps at 1,000 to stay short. */
const OPAQUE_SUFFIXES = Array.from({ length: 1000 }, (_, opaque) => literal(` O${opaque}\r\n`))
const nextOpaque = (opaque: number): number => (opaque + 1 === OPAQUE_SUFFIXES.length ? 0 : opaque + 1)

/**
 * memcached treats a lease placeholder as an item, so `add` fails on one and a concat writes to it. A peek is sent just
 * before these writes, in the same round trip, to detect that.
 */
const needsPeek = (request: Command.Store): boolean =>
  request.mode !== "set" && (request.mode === "add" || (isConcat(request) && request.token === undefined))

const encodeStore = (request: Command.Store, output: Output, now: () => number, suffix: Literal): void => {
  const size = output.sizeOf(request.value)
  output.literal(SET).text(request.key).text(" ").decimal(size)
  if (request.mode !== "set") output.text(MODES[request.mode])
  if (request.flags !== 0) output.text(" F").decimal(request.flags)
  if (request.lifetime._tag !== "Forever") output.text(" T").decimal(exptime(request.lifetime, now))
  if (request.token !== undefined) output.text(" C").text(request.token)
  if (request.returnToken) output.text(" c")
  output.literal(suffix).payload(request.value, size).literal(CRLF)
}

/** Writes a one-line request up to its opaque. Flags apply in order, so a `t` before a `T` returns the old TTL. */
const encodeLine = (request: OneLineRequest, output: Output, now: () => number, quirks: Quirks): Output => {
  switch (request._tag) {
    case "Get":
      return output.literal(GET).text(request.key).literal(VALUE_AND_FLAGS)
    case "Gets":
      return output.literal(GET).text(request.key).text(" v f c t")
    case "GetAndTouch":
      return output.literal(GET).text(request.key).text(" v f c t T").decimal(exptime(request.lifetime, now))
    case "Lease":
      output.literal(GET).text(request.key).literal(LEASE).decimal(exptime(request.lifetime, now)).text(" t")
      return request.refreshSeconds > 0 ? output.text(" R").decimal(request.refreshSeconds) : output
    case "Touch":
      return output.literal(GET).text(request.key).text(" s c t T").decimal(exptime(request.lifetime, now))
    case "Peek":
      output.literal(GET).text(request.key)
      if (request.createsUntil !== undefined) output.text(" N").decimal(request.createsUntil)
      output.text(" s c u t")
      return request.lifetime === undefined ? output : output.text(" T").decimal(exptime(request.lifetime, now))
    case "Delete":
      output.text("md ").text(request.key)
      return request.token === undefined ? output : output.text(" C").text(request.token)
    case "MarkStale":
      output.text("md ").text(request.key).text(" I")
      if (request.lifetime !== undefined) output.text(" T").decimal(exptime(request.lifetime, now))
      // memcached 1.6.10 to 1.6.12 would refuse the token, and text has no such command. So where the server may be one
      // of those, this marks whatever item the key holds.
      if (quirks.needsTextConditionalDeletes || (request as UnconditionalMark).ignoresToken === true) return output
      return output.text(" C").text(request.token)
    case "Count":
      output.literal(COUNT).text(request.key)
      output.literal(request.direction === "incr" ? INCR_FLAGS : DECR_FLAGS)
      if (request.delta !== 1n) output.text(" D").text(request.delta.toString())
      if (request.initial === undefined) return output
      return output.text(" N").decimal(exptime(request.lifetime, now)).text(" J").text(request.initial.toString())
  }
}

/** The meta protocol of memcached 1.6.10 and later. Commands with no safe meta form are sent as text. */
export class MetaProtocol implements Protocol {
  readonly #textProtocol = new TextProtocol()
  readonly #header = new Header()
  #opaqueToSend = 0
  #expectedOpaque = 0
  #awaitsValue = false
  /** The result of a write's peek, kept until the write's own reply has been read. */
  #peeked: { readonly placeholder: CasToken | undefined; readonly isStale: boolean } | undefined
  readonly #quirks: Quirks

  constructor(quirks: Quirks = { needsTextConditionalWrites: false, needsTextConditionalDeletes: false }) {
    this.#quirks = quirks
  }

  encode(request: Request, output: Output, now: () => number): void {
    const suffix = OPAQUE_SUFFIXES[this.#opaqueToSend]!
    const peeks = request._tag === "Store" && needsPeek(request)
    if (peeks) output.literal(GET).text(request.key).text(" s c u").literal(suffix)
    const isMeta = this.#isMeta(request)
    if (!isMeta) this.#textProtocol.encode(request, output, now)
    else if (request._tag === "Store") encodeStore(request, output, now, suffix)
    else encodeLine(request, output, now, this.#quirks).literal(suffix)
    if (isMeta || peeks) this.#opaqueToSend = nextOpaque(this.#opaqueToSend)
  }

  decode(request: Request, input: Input, acceptsText = false): Reply.Reply | Found | Fault | undefined {
    let outcome: Reply.Reply | Found | Fault | undefined
    if (request._tag === "Store" && needsPeek(request)) outcome = this.#decodeAfterPeek(request, input)
    else if (this.#isMeta(request))
      outcome = this.#decodeFast(request, input, acceptsText) ?? this.#decodeGeneral(request, input)
    else return this.#textProtocol.decode(request, input)
    if (outcome !== undefined) this.#expectedOpaque = nextOpaque(this.#expectedOpaque)
    return outcome
  }

  #isMeta(request: Request): request is MetaRequest {
    const tag = request._tag
    if (tag === "Get" || tag === "Count") return true
    if (tag === "Store")
      return !this.#quirks.needsTextConditionalWrites || (request.mode === "set" && request.token === undefined)
    if (tag === "Delete") return !this.#quirks.needsTextConditionalDeletes || request.token === undefined
    return tag !== "Getv" && tag !== "Upsert" && tag !== "Stats" && tag !== "Version" && tag !== "FlushAll"
  }

  #decodeFast(request: MetaRequest, input: Input, acceptsText: boolean): Reply.Reply | Found | undefined {
    if (this.#awaitsValue) return undefined
    if (request._tag === "Get")
      return readHit(input, this.#expectedOpaque, acceptsText) ?? readMiss(input, this.#expectedOpaque)
    if (request._tag === "Count") return readCounter(input, this.#expectedOpaque)
    return request._tag === "Store" ? readStored(input, this.#expectedOpaque) : undefined
  }

  #decodeGeneral(request: MetaRequest, input: Input): Reply.Reply | Fault | undefined {
    const header = this.#header
    if (!this.#awaitsValue) {
      const line = input.line()
      if (line === undefined) return undefined
      if (!header.parse(line, input, this.#expectedOpaque)) return errorLine(request, line, request._tag === "Store")
    }
    const value = header.status === "VA" ? input.data(header.size!) : undefined
    this.#awaitsValue = header.status === "VA" && value === undefined
    if (this.#awaitsValue) return undefined
    const reply = toReply(request, header, value)
    if (reply === undefined) throw new ProtocolViolation(`${header.status} does not answer ${request._tag}.`)
    return reply
  }

  #decodeAfterPeek(request: Command.Store, input: Input): Reply.Reply | Fault | undefined {
    if (this.#peeked === undefined) {
      const header = this.#header
      const line = input.line()
      if (line === undefined) return undefined
      const fault = header.parse(line, input, this.#expectedOpaque) ? undefined : errorLine(request, line)
      // The write that follows the peek was sent too, and may have been executed.
      if (fault?.inSync === false) return { ...fault, uncertain: true }
      if (fault === undefined && header.status !== "HD" && header.status !== "EN") throw line.unexpected()
      const placeholder = fault === undefined && header.isPlaceholder ? header.token : undefined
      this.#peeked = { placeholder, isStale: fault === undefined && header.stale }
    }
    const { isStale, placeholder } = this.#peeked
    const outcome = this.#isMeta(request)
      ? this.#decodeGeneral(request, input)
      : this.#textProtocol.decode(request, input)
    if (outcome !== undefined) this.#peeked = undefined
    if (isStale && outcome?._tag === "Stored") return { ...outcome, wasStale: true } as StoredOverStale
    if (placeholder === undefined) return outcome
    if (outcome?._tag === "Exists") return { ...outcome, placeholder }
    return outcome?._tag === "Stored" && request.mode !== "add" ? { ...outcome, ontoPlaceholder: true } : outcome
  }
}
