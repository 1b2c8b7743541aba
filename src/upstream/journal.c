#include "hearth/upstream/journal.h"

#include "hearth/upstream/feed.h"

void journal_note_loss(struct feed *feed, const char *cause)
{
    struct journal *journal = &feed->journal;
    /* To be closed again before a heartbeat is no accident. */
    if (journal->state == JOURNAL_LOST)
        journal_note_outage(feed, clock_now(), cause);
    if (journal->state != JOURNAL_CALM)
        return;
    journal->state = JOURNAL_LOST;
    incident_note(&journal->interruption, cause, 0);
}

static void begin(struct feed *feed, enum journal_state state, uint64_t since, const char *cause)
{
    struct journal *journal = &feed->journal;
    struct incident *interruption = &journal->interruption;
    if (journal->state == JOURNAL_CALM)
        interruption->since = since;
    journal->state = state;
    error_set(&interruption->cause, "%s", cause);
    feed_log(feed, LOG_WARNING, "%s begins: %s", state == JOURNAL_OUTAGE ? "outage" : "failover",
             cause);
}

void journal_note_outage(struct feed *feed, uint64_t since, const char *cause)
{
    struct journal *journal = &feed->journal;
    const struct error *known =
        journal->last_cause.text[0] ? &journal->last_cause : &journal->interruption.cause;
    if (journal->state == JOURNAL_FAILOVER)
        journal->succession = journal->interruption.cause;
    if (journal->state != JOURNAL_OUTAGE) {
        begin(feed, JOURNAL_OUTAGE, since, cause);
    } else if (strcmp(known->text, cause) != 0) {
        error_set(&journal->last_cause, "%s", cause);
        feed_log(feed, LOG_VERBOSE, "outage goes on: %s", cause);
    }
}

void journal_note_failover(struct feed *feed, const char *cause)
{
    struct journal *journal = &feed->journal;
    if (journal->state == JOURNAL_CALM || journal->state == JOURNAL_LOST)
        begin(feed, JOURNAL_FAILOVER, clock_now(), cause);
    else
        error_set(&journal->succession, "%s", cause);
}

void journal_note_restart(struct feed *feed)
{
    struct journal *journal = &feed->journal;
    /* It was back before the next attempt, but every client's connection was lost all the same. */
    if (journal->state == JOURNAL_LOST) {
        struct error cause = journal->interruption.cause;
        begin(feed, JOURNAL_OUTAGE, clock_now(), cause.text);
    }
    if (journal->state == JOURNAL_OUTAGE && !journal->succession.text[0])
        error_set(&journal->succession, "the server has restarted or been replaced");
}

/* The start of a line: what has ended, after how long, and what is known of its causes. */
static void end_interruption(struct journal *journal, struct buffer *line)
{
    static const char *const words[] = {[JOURNAL_LOST] = "its feed was lost for",
                                        [JOURNAL_OUTAGE] = "outage ends after",
                                        [JOURNAL_FAILOVER] = "failover ends after"};
    const char *cause = journal->interruption.cause.text;
    if (journal->state == JOURNAL_CALM)
        return;
    buffer_printf(line, "%s %.1f s (%s", words[journal->state],
                  incident_seconds(&journal->interruption), cause);
    if (journal->last_cause.text[0] && strcmp(journal->last_cause.text, cause) != 0)
        buffer_printf(line, "; later: %s", journal->last_cause.text);
    if (journal->succession.text[0])
        buffer_printf(line, "; %s", journal->succession.text);
    buffer_append(line, SLICE("); "));
    journal->state = JOURNAL_CALM;
    journal->interruption = (struct incident){0};
    journal->last_cause.text[0] = journal->succession.text[0] = '\0';
    journal->awaits_primary = false;
}

static void end_incident(struct incident *incident, const char *name, struct buffer *line)
{
    if (incident->since)
        buffer_printf(line, "%s ends after %.1f s; ", name, incident_seconds(incident));
    *incident = (struct incident){0};
}

/* Frees the line, which has whatever has ended. */
static void conclude(struct feed *feed, enum log_level level, struct buffer *line,
                     const char *course, const char *reason)
{
    struct journal *journal = &feed->journal;
    if (buffer_length(line) || strcmp(journal->reason.text, reason) != 0) {
        feed_log(feed, level, "%.*s%s: %s", SLICE_PRINT(buffer_slice(line)), course, reason);
        error_set(&journal->reason, "%s", reason);
    }
    buffer_free(line);
}

void journal_note_fault(struct feed *feed, const char *cause)
{
    struct buffer line = {0};
    end_interruption(&feed->journal, &line);
    incident_note(&feed->journal.fault, cause, 0);
    conclude(feed, LOG_WARNING, &line, "caching nothing and forwarding everything", cause);
}

void journal_note_course(struct feed *feed, enum log_level level, const char *course,
                         const char *reason)
{
    struct journal *journal = &feed->journal;
    struct buffer line = {0};
    bool takes_no_writes = journal->state == JOURNAL_FAILOVER && journal->awaits_primary &&
                           link_server_info(feed->link)->replica;
    if (!takes_no_writes)
        end_interruption(journal, &line);
    end_incident(&journal->fault, "fault", &line);
    conclude(feed, level, &line, course, reason);
}

void journal_hand_over(struct feed *feed, struct feed *heir, const char *authority)
{
    struct error cause;
    error_set(&cause, "%s name %s as primary in place of %s", authority,
              address_format(&heir->server->address).text,
              address_format(&feed->server->address).text);
    journal_note_failover(feed, cause.text);
    heir->journal = feed->journal;
}

void journal_close(struct feed *feed, const char *departure)
{
    struct buffer line = {0};
    end_interruption(&feed->journal, &line);
    end_incident(&feed->journal.fault, "fault", &line);
    end_incident(&feed->journal.aside, "step aside", &line);
    conclude(feed, LOG_NOTICE, &line, "Hearth has left it", departure);
}
