<?php
// An application on Laravel's cache, over phpredis, with a connection for each request.
require __DIR__ . '/serve.php';
require 'Illuminate/Cache/autoload.php';

use Illuminate\Cache\{RateLimiter, RedisStore, Repository};
use Illuminate\Redis\RedisManager;

function open_cache(int $port): Repository
{
    gc_collect_cycles(); // closes the last request's connection
    $server = ['host' => HOST, 'port' => $port, 'password' => PASSWORD, 'database' => DATABASE];
    $manager = new RedisManager(null, 'phpredis', ['default' => $server]);
    return new Repository(new RedisStore($manager, 'laravel_cache'));
}

function read_three(Repository $cache): array
{
    return [$cache->remember('title', HOUR, fn() => 'computed'),
            ...array_values($cache->many(['user', 'menu']))];
}

serve([
    'store' => function ($port, $value) {
        $cache = open_cache($port);
        $values = array_fill_keys(['title', 'user', 'menu'], $value);
        return $cache->putMany($values, HOUR) && $cache->tags('pages')->putMany($values, HOUR);
    },
    'read' => fn($port) => read_three(open_cache($port)),
    'read-tagged' => fn($port) => read_three(open_cache($port)->tags('pages')),
    // What its CacheBasedSessionHandler does.
    'session' => function ($port, $visitor) {
        $cache = open_cache($port);
        $pages = $cache->get($visitor, 0) + 1;
        $cache->put($visitor, $pages, HOUR);
        return $pages;
    },
    'limit' => fn($port, $caller) =>
        (new RateLimiter(open_cache($port)))->attempt($caller, ALLOWED, fn() => true, HOUR),
]);
