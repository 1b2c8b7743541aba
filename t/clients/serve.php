<?php
// The loop of a web worker. Each line of input is a request, "PORT ACTION ARGUMENT", and gets a
// line of JSON. Redis has a password, and the application's keys are in database 1.

const HOST = '127.0.0.1';
const PASSWORD = 'secret';
const DATABASE = 1;
const ALLOWED = 3; // by a rate limiter, to each caller
const HOUR = 3600;

function serve(array $actions): void
{
    set_error_handler(
        fn($level, $text) => error_reporting() & $level ? throw new ErrorException($text) : true,
        E_WARNING | E_NOTICE);
    while ($line = fgets(STDIN)) {
        [$port, $action, $argument] = explode(' ', trim($line));
        // After an echo, PHP would start no further session.
        fwrite(STDOUT, json_encode($actions[$action]((int) $port, $argument)) . "\n");
    }
}
