<?php
// An application on Symfony's cache, over phpredis, with a connection for each request.
require __DIR__ . '/serve.php';
require 'Symfony/Component/Cache/autoload.php';

use Symfony\Component\Cache\Adapter\{RedisAdapter, RedisTagAwareAdapter};

const KEYS = ['title', 'user', 'menu'];

function connect(int $port): Redis
{
    gc_collect_cycles(); // closes the last request's connection
    $url = 'redis://' . PASSWORD . '@' . HOST . ":$port/" . DATABASE;
    return RedisAdapter::createConnection($url);
}

function plain_cache(int $port): RedisAdapter
{
    return new RedisAdapter(connect($port), 'plain', HOUR);
}

function tagged_cache(int $port): RedisTagAwareAdapter
{
    return new RedisTagAwareAdapter(connect($port), 'tagged', HOUR);
}

function read_three($cache): array
{
    return array_map(fn($key) => $cache->get($key, fn() => 'computed'), KEYS);
}

serve([
    'store' => function ($port, $value) {
        [$plain, $tagged] = [plain_cache($port), tagged_cache($port)];
        foreach (KEYS as $key) {
            $plain->saveDeferred($plain->getItem($key)->set($value));
            $tagged->saveDeferred($tagged->getItem($key)->set($value)->tag('pages'));
        }
        return $plain->commit() && $tagged->commit();
    },
    'read' => fn($port) => read_three(plain_cache($port)),
    'read-tagged' => fn($port) => read_three(tagged_cache($port)),
]);
