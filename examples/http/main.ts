import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer } from "effect"
import { HttpRouter } from "effect/http"
import { createServer } from "node:http"
import { CacheLayer } from "../cache.ts"
import { Catalog, Routes } from "./routes.ts"

const SlowCatalog = Layer.succeed(Catalog, {
  find: (id) => Effect.delay(Effect.succeed({ id, price: 5 }), "200 millis")
})
const Server = NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: Number(process.env.PORT ?? 3000) })

NodeRuntime.runMain(Layer.launch(Layer.provide(HttpRouter.serve(Routes), [CacheLayer, SlowCatalog, Server])))
