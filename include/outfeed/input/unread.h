/* What a daemon would find outside its backlog if it started now: the rest of a followed file, and
 * leftover batches that name their peers or lie in pathoutgoing. It changes nothing. */
#ifndef OUTFEED_INPUT_UNREAD_H
#define OUTFEED_INPUT_UNREAD_H

#include "outfeed/config/settings.h"
#include "outfeed/queue/survey.h"

/* `instance` is the site that the daemon follows, if it has a name. */
void unread_survey(struct store *store, const struct settings *settings, const char *instance,
                   const struct survey_visitor *visitor);

#endif
