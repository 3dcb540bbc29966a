import { it } from "@effect/vitest"
import { Effect } from "effect"
import * as Fs from "node:fs"
import { connect, failsWith, gives, range } from "../support/fixtures.ts"

const vectors = {
  finagle: "finagle-ketama",
  libmemcached: "php-ketama",
  "php-modula": "php-modula",
  twemproxy: "twemproxy-fnv1a_64",
  "twemproxy-md5": "twemproxy-md5",
  spymemcached: "spymemcached-ketama",
  pymemcache: "pymemcache-rendezvous",
  "npm-memcached": "npm-memcached",
  memjs: "npm-memjs"
}

// `serverFor` opens no connection.
const place = (options, keys) => Effect.flatMap(connect(options), (client) => Effect.forEach(keys, client.serverFor))

for (const [name, file] of Object.entries(vectors)) {
  const { cases } = JSON.parse(Fs.readFileSync(new URL(`../fixtures/${file}.json`, import.meta.url), "utf8"))
  const distribution = name === "finagle" ? undefined : name
  for (const { keys, note, servers } of cases) {
    const expected = Object.values<number>(keys).map((index) => `${servers[index].host}:${servers[index].port}`)
    it.effect(`${name}: ${note}`, () => gives(place({ servers, distribution }, Object.keys(keys)), expected))
  }

  const hashesPrefix = !["libmemcached", "php-modula", "pymemcache"].includes(name)
  it.effect(`${name} ${hashesPrefix ? "hashes" : "ignores"} the key prefix`, () =>
    Effect.gen(function* () {
      const options = { servers: cases[0].servers, distribution }
      const keys = range(50).map(String)
      yield* gives(
        place({ ...options, keyPrefix: "app:" }, keys),
        yield* place(
          options,
          keys.map((key) => (hashesPrefix ? `app:${key}` : key))
        )
      )
    })
  )
}

it.effect("a function of the user's places keys, and its mistakes are typed errors", () =>
  Effect.gen(function* () {
    const distribution = (servers) => (key) => (key === "throw" ? servers.missing() : Number(key))
    const options = { servers: "a:1,b:2", distribution }
    yield* gives(place(options, ["1", "0"]), ["b:2", "a:1"])
    for (const key of ["2", "x", "throw"]) yield* failsWith("InvalidArgument", place(options, [key]), /distribution/)
    yield* gives(place({ servers: "a:1", distribution }, ["throw"]), ["a:1"])
  })
)
