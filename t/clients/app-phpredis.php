<?php
// An application on plain phpredis. A connection ends with its request, unless it is persistent.
require __DIR__ . '/serve.php';

function connect(int $port, string $method = 'connect'): Redis
{
    $redis = new Redis();
    $redis->$method(HOST, $port);
    $redis->auth(PASSWORD);
    $redis->select(DATABASE);
    return $redis;
}

function read_three(Redis $redis): array
{
    return [$redis->get('title'), $redis->hGetAll('user')['name'], ...$redis->mget(['menu'])];
}

function read_three_atomically(Redis $redis): Redis|array
{
    return $redis->multi()->get('title')->hGet('user', 'name')->get('menu')->exec();
}

serve([
    'store' => function ($port, $value) {
        $redis = connect($port);
        return $redis->setex('title', HOUR, $value) && $redis->set('menu', $value)
            && $redis->hMSet('user', ['name' => $value]);
    },
    'read' => fn($port) => read_three(connect($port)),
    'read-persistent' => fn($port) => read_three(connect($port, 'pconnect')),
    'read-pipelined-multi' => fn($port) =>
        read_three_atomically(connect($port)->pipeline())->exec()[0],
    'read-multi' => fn($port) => read_three_atomically(connect($port)),
    'session' => function ($port, $visitor) {
        session_id($visitor);
        session_start([
            'save_handler' => 'redis', 'use_cookies' => 0, 'cache_limiter' => '',
            'save_path' => 'tcp://' . HOST . ":$port?auth=" . PASSWORD . '&database=' . DATABASE,
        ]);
        $pages = $_SESSION['pages'] = ($_SESSION['pages'] ?? 0) + 1;
        session_write_close();
        return $pages;
    },
    'limit' => function ($port, $caller) {
        $redis = connect($port);
        $calls = $redis->incr("calls:$caller");
        if ($calls == 1) {
            $redis->expire("calls:$caller", HOUR);
        }
        return $calls <= ALLOWED;
    },
    'queue' => function ($port, $job) {
        connect($port)->rPush('jobs', $job);
        $worker = connect($port);
        return [$worker->lLen('jobs'), $worker->blPop(['jobs'], 10)[1]];
    },
]);
