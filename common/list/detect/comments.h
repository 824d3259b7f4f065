/* The comments that a format does not know of itself: those that `comment` names, or that are
 * detected. */
#ifndef SF_LIST_COMMENTS_H
#define SF_LIST_COMMENTS_H

#include "common/base/buffer.h"
#include "common/list/input/blocks.h"

/* {0} is none. */
struct sf_comments {
    size_t count;
    const char *marks[3];
    enum { SF_AFTER_BLANK, SF_ANYWHERE, SF_AT_LINE_START } place;
};

/* Which of #, ; and // start comments here. Elsewhere than among names and addresses, they may as
 * well belong to a password. */
struct sf_comments sf_comments_detect(const struct sf_sample *sample);

/* Cuts the comment off a line. False if it has none. */
bool sf_comments_cut(const struct sf_comments *comments, struct sf_span *line);
/* The sample without its comments, line for line, perhaps in `room`. Check that for failure. */
struct sf_sample sf_comments_strip(const struct sf_comments *comments,
                                   const struct sf_sample *sample, struct sf_buffer *room);

#endif
