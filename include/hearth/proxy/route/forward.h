/* Sends a job upstream, and deals with the reply or the failure that comes back. */
#ifndef HEARTH_PROXY_ROUTE_FORWARD_H
#define HEARTH_PROXY_ROUTE_FORWARD_H

#include "hearth/proxy/client/job.h"
#include "hearth/proxy/pool/memo.h"

enum progress forward_job(struct job *job);

/* The two halves of that, for after route_decide. */
struct request *forward_prepare(const struct job *job);
void forward_send(const struct job *job, struct request *request);

/* In place of forward_job: finishes the job with what the upstream answered to it before. */
void forward_recall(struct job *job, struct memo_answer answer);

/* A request's usual call.done. Whoever replaces it ends by calling this. */
void forward_on_reply(struct call *call, struct slice reply, enum outcome outcome);

/* Before it is sent: the request may change what the job may, beside what forward_prepare saw. */
void forward_begin_write(struct request *request, const struct job *job);
/* For the node's account, if it is a read that could be cached. forward_send does this itself. */
void forward_count_read(const struct job *job);
/* Adds what the job may change. */
void forward_list_writes(const struct job *job, struct write_set *writes);
/* Makes the tier and the client's next hit take account of the transaction that this EXEC ends. */
void forward_settle_transaction(struct request *request, struct slice reply);

#endif
