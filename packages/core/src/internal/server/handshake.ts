import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Redacted from "effect/Redacted"
import * as Scope from "effect/Scope"
import type { Socket } from "effect/socket/Socket"
import * as Channel from "../connection/channel.ts"
import type { Session } from "../connection/session.ts"
import { BinaryProtocol } from "../protocol/binary.ts"
import { errorLine } from "../protocol/errorLine.ts"
import { type Fault, refusal, unaskedReply } from "../protocol/fault.ts"
import { Input } from "../protocol/input.ts"
import { MetaProtocol } from "../protocol/meta.ts"
import { Output } from "../protocol/output.ts"
import type { Protocol, Request } from "../protocol/protocol.ts"
import { TextProtocol } from "../protocol/text.ts"
import { withoutEvictions } from "../protocol/withoutEvictions.ts"
import { LARGEST_ITEM_SIZE } from "../support/limits.ts"

export interface HandshakeOptions {
  readonly dial: Effect.Effect<Socket>
  readonly protocol: "auto" | "meta" | "text" | "binary"
  readonly auth: { readonly username: string; readonly password: Redacted.Redacted<string> } | undefined
  readonly maxItemSize: number
}

interface Peer {
  readonly channel: Channel.Channel
  readonly protocol: Protocol
  readonly input: Input
}

// `b` came in 1.6.10 together with today's `ms`. Older servers answer `mn` too, but would misread our writes.
const META_PROBE = "mg ZWZmZWN0LW1lbWNhY2hlZDpwcm9iZQ== b\r\n"
const SETTINGS: Request = { _tag: "Stats", args: "settings" }

// Longer than a binary header, so that a SASL server hangs up instead of waiting for more. The key varies, so that one
// stuck backend behind a proxy cannot hold up every handshake.
let probes = 0
const hello = (): Request => ({ _tag: "Get", key: `effect-memcached:probe:${probes++}` })

const noTime = (): number => 0

const send = (peer: Peer, ...requests: ReadonlyArray<Request | string>): Effect.Effect<void, Fault> => {
  const output = new Output()
  for (const request of requests) {
    if (typeof request === "string") output.text(request)
    else peer.protocol.encode(request, output, noTime)
  }
  return peer.channel.write(output.take())
}

const receive = <A extends { readonly _tag: string }>(
  peer: Peer,
  decode: () => A | Fault | undefined
): Effect.Effect<A | Fault, Fault> =>
  Effect.flatMap(Channel.receive(peer.channel, peer.input, decode), (outcome) =>
    "inSync" in outcome && !outcome.inSync ? Effect.fail(outcome) : Effect.succeed(outcome)
  )

const answerTo = (peer: Peer, request: Request) => receive(peer, () => peer.protocol.decode(request, peer.input))

const authenticate = Effect.fnUntraced(function* (peer: Peer, auth: NonNullable<HandshakeOptions["auth"]>) {
  const { input, protocol } = peer
  const password = Redacted.value(auth.password)
  if (protocol instanceof BinaryProtocol) {
    const output = new Output()
    protocol.encodeSaslPlain(output, auth.username, password)
    yield* peer.channel.write(output.take())
    const outcome = yield* receive(peer, () => protocol.decodeSaslPlain(input))
    return yield* outcome._tag === "Fault" ? Effect.fail(outcome) : Effect.void
  }
  const request: Request = {
    _tag: "Store",
    key: "effect-memcached:auth",
    value: `${auth.username} ${password}`,
    flags: 0,
    // A server that wants no credentials stores them as an ordinary item, so that item must be born expired.
    lifetime: { _tag: "For", millis: 0 },
    mode: "set",
    token: undefined,
    returnToken: false
  }
  yield* send(peer, request)
  yield* answerTo(peer, request)
})

/** Opens a socket and signs in. */
export const connect = Effect.fnUntraced(function* (
  options: HandshakeOptions
): Effect.fn.Return<Peer, Fault, Scope.Scope> {
  const peer: Peer = {
    channel: yield* Effect.mapError(Channel.open(options.dial), (fault) => ({ ...fault, uncertain: false })),
    protocol: options.protocol === "binary" ? new BinaryProtocol() : new TextProtocol(),
    input: new Input(options.maxItemSize)
  }
  if (options.auth !== undefined) yield* authenticate(peer, options.auth)
  return peer
})

const greet = (peer: Peer): Effect.Effect<void, Fault> =>
  Effect.suspend(() => {
    const request = hello()
    return Effect.asVoid(Effect.andThen(send(peer, request), answerTo(peer, request)))
  })

const toSession = (
  peer: Peer,
  options: HandshakeOptions,
  dialect: Session["dialect"],
  settings: ReadonlyMap<string, string> = new Map()
): Effect.Effect<Session, Fault> => {
  if (!peer.input.isEmpty) return Effect.fail(unaskedReply)
  if (options.protocol === "meta" && dialect !== "meta") {
    return Effect.fail(
      refusal("Unsupported", 'The server has no meta commands, which came in memcached 1.6.10. Use `protocol: "auto"`.')
    )
  }
  const itemSize = Math.min(Number(settings.get("item_size_max")) || options.maxItemSize, LARGEST_ITEM_SIZE)
  const hasCas = settings.get("cas_enabled") !== "no"
  const evicts = settings.get("evictions") !== "off"
  const protocol = dialect === "meta" ? new MetaProtocol(evicts) : peer.protocol
  return Effect.succeed({
    channel: peer.channel,
    protocol: evicts ? protocol : withoutEvictions(protocol),
    input: new Input(Math.max(itemSize, options.maxItemSize)),
    dialect,
    itemSize: itemSize < options.maxItemSize ? itemSize : undefined,
    hasCas,
    hasLeases: dialect === "meta" && hasCas && evicts,
    versions: dialect === "binary" || dialect === "proxy" ? "lacking" : "unasked"
  })
}

/** Finds out what the server can do, in one round trip. A proxy hangs up on it. */
const survey = Effect.fnUntraced(function* (peer: Peer, options: HandshakeOptions) {
  const asksMeta = options.protocol === "auto" || options.protocol === "meta"
  const greeting = hello()
  yield* send(peer, greeting, asksMeta ? META_PROBE : "", SETTINGS)
  yield* answerTo(peer, greeting)
  let dialect: Session["dialect"] = options.protocol === "binary" ? "binary" : "text"
  if (asksMeta) {
    const outcome = yield* receive(peer, () => {
      const line = peer.input.line()
      return line && (line.accept("EN") || line.accept("HD") ? { _tag: "Meta" } : errorLine(SETTINGS, line))
    })
    if (outcome._tag === "Meta") dialect = "meta"
  }
  const settings = yield* answerTo(peer, SETTINGS)
  return yield* toSession(peer, options, dialect, settings._tag === "Stats" ? settings.entries : undefined)
})

const isHangUp = (fault: Fault): boolean => fault.reason === "ConnectionFailed" && fault.uncertain

/** Keeps an attempt's socket only if the attempt succeeds. */
const attempt = <A>(effect: Effect.Effect<A, Fault, Scope.Scope>): Effect.Effect<A, Fault, Scope.Scope> =>
  Effect.flatMap(Effect.flatMap(Effect.scope, Scope.fork), (scope) =>
    Effect.onError(Scope.provide(effect, scope), () => Scope.close(scope, Exit.void))
  )

const explainHangUp = (fault: Fault): Fault =>
  isHangUp(fault)
    ? {
        ...fault,
        message: `${fault.message} It had answered nothing. If it requires TLS, set \`tls\`; if it requires SASL, set \`auth\` and \`protocol: "binary"\`; or it has too many open connections.`
      }
    : fault

/** `spokeMeta` keeps a dropped connection from being taken for a proxy's refusal. */
export const handshake = (
  options: HandshakeOptions,
  spokeMeta: boolean
): Effect.Effect<Session, Fault, Scope.Scope> => {
  const direct = attempt(Effect.flatMap(connect(options), (peer) => survey(peer, options)))
  if (spokeMeta) return direct
  if (options.protocol === "binary") return Effect.mapError(direct, explainHangUp)

  const greeted = Effect.mapError(Effect.tap(connect(options), greet), explainHangUp)
  const asProxy = Effect.flatMap(greeted, (peer) => toSession(peer, options, "proxy"))
  // One hang-up may be chance. It is a proxy's only if it happens again, right after a greeting that was answered.
  const again = Effect.gen(function* () {
    const scope = yield* Scope.fork(yield* Effect.scope)
    const peer = yield* Scope.provide(greeted, scope)
    return yield* Effect.catchIf(survey(peer, options), isHangUp, () =>
      Effect.andThen(Scope.close(scope, Exit.void), asProxy)
    )
  })
  return Effect.catchIf(direct, isHangUp, () => again)
}
