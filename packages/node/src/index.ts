export * as ForeignCodec from "./ForeignCodec.ts"
export * as NodeMemcached from "./NodeMemcached.ts"
