# An application on Rails's cache store, with a connection for each request. It is driven as
# serve.php describes.
require "json"
require "active_support"
require "active_support/cache"
require "active_support/cache/redis_cache_store"

HOUR = 3600
ALLOWED = 3

ACTIONS = {
  "store" => lambda do |cache, value|
    %w[title user menu].all? { |key| cache.write(key, value, expires_in: HOUR) }
  end,
  "read" => lambda do |cache, _|
    [cache.fetch("title") { "computed" }, *cache.read_multi("user", "menu").values]
  end,
  # What ActionDispatch::Session::CacheStore does.
  "session" => lambda do |cache, visitor|
    pages = (cache.read("_session_id:#{visitor}") || 0) + 1
    cache.write("_session_id:#{visitor}", pages, expires_in: HOUR)
    pages
  end,
  "limit" => ->(cache, who) { cache.increment("calls:#{who}", 1, expires_in: HOUR) <= ALLOWED },
}.freeze

$stdout.sync = true
$stdin.each_line do |line|
  port, action, argument = line.split
  # By default the store takes a failure for a miss.
  cache = ActiveSupport::Cache::RedisCacheStore.new(
    url: "redis://:secret@127.0.0.1:#{port}/1", read_timeout: 20, write_timeout: 20,
    error_handler: ->(exception:, **) { raise exception }
  )
  puts JSON.generate(ACTIONS.fetch(action).call(cache, argument))
  cache.redis.close
end
