import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { connectionFault, type Fault } from "../protocol/fault.ts"
import { monotonicMillis } from "../support/time.ts"
import { failAfter } from "../support/timeout.ts"
import { connect, type ConnectOptions, roundTrip, type SerialConnection } from "./serialConnection.ts"

/** The server closed the connection on a probe, or never answered it. */
export interface HungUp {
  readonly _tag: "HungUp"
  readonly fault: Fault
}

/** A failure to connect is never `uncertain`, so this is a connection that closed after it had opened. */
const isHangUp = (fault: Fault): boolean => fault.reason === "ConnectionFailed" && fault.uncertain

/** Adds the usual causes to the message, for a server that hung up before it answered anything. */
export const explainHangUp = (fault: Fault): Fault =>
  isHangUp(fault)
    ? {
        ...fault,
        message: `${fault.message} It had answered nothing. If it requires TLS, set \`tls\`; if it requires SASL, set \`auth\` and \`protocol: "binary"\`; or it has too many open connections.`
      }
    : fault

/** Two tries of this length fit into the default `timeout`. */
const MIN_SILENCE_MILLIS = 250
const SILENCE_IN_ROUND_TRIPS = 4

const noAnswer = connectionFault("ConnectionFailed", "The server answers some commands and ignores others.")

/** Once the server has answered on this connection, a far longer wait for it fails with `noAnswer`. */
const withSilenceLimit = (
  connection: SerialConnection,
  clock: Clock.Clock,
  isLimited: () => boolean
): SerialConnection => {
  const { channel } = connection
  let slowestMillis: number | undefined
  const pull = Effect.suspend(() => {
    const startedAt = monotonicMillis(clock)
    const limited =
      slowestMillis === undefined || !isLimited()
        ? channel.pull
        : failAfter(channel.pull, Math.max(MIN_SILENCE_MILLIS, slowestMillis * SILENCE_IN_ROUND_TRIPS), () => noAnswer)
    return Effect.tap(limited, () =>
      Effect.sync(() => (slowestMillis = Math.max(slowestMillis ?? 0, monotonicMillis(clock) - startedAt)))
    )
  })
  return { ...connection, channel: { ...channel, pull } }
}

let proberCount = 0

/** Runs probes against a server that may hang up on any of them or ignore it, and reconnects when it does. */
export class Prober {
  /**
   * The key differs for each handshake, so that one stuck backend behind a proxy cannot block them all. The number is
   * not at the end, where it would barely change twemproxy's hash.
   */
  readonly key = `effect-memcached:${proberCount++}:probe`
  readonly #options: ConnectOptions
  #current: { readonly connection: SerialConnection; readonly scope: Scope.Closeable } | undefined
  /**
   * Whether each new connection is first tested with a `get`. A hang-up can be blamed on a probe only if the connection
   * has just answered something else.
   */
  verifiesConnections = false
  /** Whether a probe that gets no answer counts as a hang-up. Otherwise it waits as long as the handshake may take. */
  givesUpOnSilence = false

  constructor(options: ConnectOptions) {
    this.#options = options
  }

  get connection(): Effect.Effect<SerialConnection, Fault, Scope.Scope> {
    return Effect.gen({ self: this }, function* () {
      if (this.#current !== undefined) return this.#current.connection
      const scope = yield* Scope.fork(yield* Effect.scope)
      const opened = yield* Scope.provide(connect(this.#options), scope)
      const connection = withSilenceLimit(opened, yield* Clock.Clock, () => this.givesUpOnSilence)
      // This `get` is longer than a binary header, so a SASL server hangs up instead of waiting for more bytes.
      if (this.verifiesConnections) yield* roundTrip(connection, { _tag: "Get", key: this.key })
      this.#current = { connection, scope }
      return connection
    }).pipe(Effect.mapError(explainHangUp))
  }

  /** Closes the connection, after a reply that may have left it out of sync or about to be closed by the server. */
  get discard(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const scope = this.#current?.scope
      this.#current = undefined
      this.verifiesConnections = true
      return scope === undefined ? Effect.void : Scope.close(scope, Exit.void)
    })
  }

  /** Returns `HungUp` if the server hangs up on all `tries` attempts. Silence, which may be a delay, gets two. */
  run<A>(
    probe: (connection: SerialConnection) => Effect.Effect<A, Fault>,
    tries: number,
    isRetry = false
  ): Effect.Effect<A | HungUp, Fault, Scope.Scope> {
    return Effect.flatMap(this.connection, (connection) =>
      Effect.catchIf(probe(connection), isHangUp, (fault) => {
        const hungUp: HungUp = { _tag: "HungUp", fault }
        const triesAgain = tries > 1 || (fault === noAnswer && !isRetry)
        return Effect.andThen(this.discard, triesAgain ? this.run(probe, tries - 1, true) : Effect.succeed(hungUp))
      })
    )
  }
}
