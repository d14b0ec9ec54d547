// Every vector kernel, for the instruction set that the including file has chosen.

#include "vector_choose.h"
#include "vector_guides.h"
#include "vector_image.h"
#include "vector_image_fit.h"
#include "vector_learned.h"
#include "vector_predict.h"
#include "vector_records.h"
#include "vector_residuals.h"
#include "vector_wave.h"

#define KERNELS_NAMED(name)                                                                        \
    {name,           prepare_vectors,  fit_weights,                                                \
     split_records,  join_records,     choose_predictor,                                           \
     predict_column, restore_column,   subtract_guides,                                            \
     add_guides,     encode_residuals, decode_residuals,                                           \
     fit_image,      encode_image,     decode_image,                                               \
     split_wave,     join_wave,        code_learned}
