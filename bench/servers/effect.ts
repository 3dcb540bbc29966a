import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { Effect, Layer, Scope } from "effect"
import { HttpRouter, HttpServerResponse } from "effect/http"
import * as Http from "node:http"
import type { AddressInfo } from "node:net"
import type { Data } from "../data.ts"
import type { Driver } from "../meter.ts"

/** Answers each request with the next key's record as JSON, and returns the port. */
export const serve = async (driver: Driver, data: Data, onServed: () => void): Promise<number> => {
  const find =
    driver.call ??
    ((index: number) => Effect.callback<unknown>((resume) => driver.get(index, (it) => resume(Effect.succeed(it)))))

  let next = 0
  const respond = Effect.gen(function* () {
    const index = next++ % data.keys.length
    const product = yield* find(index)
    data.check(index, product)
    onServed()
    return yield* HttpServerResponse.json(product)
  }).pipe(Effect.orDie)

  const server = Http.createServer()
  const App = Layer.provide(
    HttpRouter.serve(HttpRouter.add("GET", "/", respond), { disableLogger: true, disableListenLog: true }),
    NodeHttpServer.layer(() => server, { host: "127.0.0.1", port: 0 })
  )
  await Effect.runPromise(Layer.buildWithScope(App, Scope.makeUnsafe()))
  return (server.address() as AddressInfo).port
}
