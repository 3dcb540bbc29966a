import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Fault } from "../protocol/fault.ts"
import { roundTrip, connect, type ConnectOptions, type SerialConnection } from "./serialConnection.ts"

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

let proberCount = 0

/** Runs probes against a server that may hang up on any of them, and reconnects when it does. */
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

  constructor(options: ConnectOptions) {
    this.#options = options
  }

  get connection(): Effect.Effect<SerialConnection, Fault, Scope.Scope> {
    return Effect.gen({ self: this }, function* () {
      if (this.#current !== undefined) return this.#current.connection
      const scope = yield* Scope.fork(yield* Effect.scope)
      const connection = yield* Scope.provide(connect(this.#options), scope)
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

  /** Returns `HungUp` if the server hangs up on all `tries` attempts. */
  run<A>(
    probe: (connection: SerialConnection) => Effect.Effect<A, Fault>,
    tries: number
  ): Effect.Effect<A | HungUp, Fault, Scope.Scope> {
    return Effect.flatMap(this.connection, (connection) =>
      Effect.catchIf(probe(connection), isHangUp, (fault) => {
        const hungUp: HungUp = { _tag: "HungUp", fault }
        return Effect.andThen(this.discard, tries > 1 ? this.run(probe, tries - 1) : Effect.succeed(hungUp))
      })
    )
  }
}
