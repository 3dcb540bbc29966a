import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer } from "effect"
import { HttpRouter } from "effect/http"
import { createServer } from "node:http"
import { CacheLayer } from "../cache.ts"
import { layerCatalog } from "./catalog.ts"
import { Routes } from "./routes.ts"

const SlowCatalog = layerCatalog(Effect.sleep("200 millis"))
const Server = NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: Number(process.env.PORT ?? 3000) })

NodeRuntime.runMain(Layer.launch(Layer.provide(HttpRouter.serve(Routes), [CacheLayer, SlowCatalog, Server])))
