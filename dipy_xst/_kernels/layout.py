"""Names for the slots of the arrays that Python and the kernels share."""

FREE_WATER_DIFFUSIVITY = 3.0e-3  # mm²/s, at body temperature

# The kernels take b in ms/µm² and diffusivity in µm²/ms, so that both are near 1.
DIFFUSIVITY_UNIT = 1e-3

# A loop over the channels of a field runs over a multiple of this, and so has no scalar tail.
LANES = 8

# `signal` holds the channels at a point, and then those of four voxels as scratch space.
SIGNAL_VOXELS = 5

# `result`: what a model finds at a point. A row for each fibre, then a row of the model's own.
MAX_FIBRES = 3
DETAILS = 3
RESULT_ROWS = 4
RESULT_COLUMNS = 16
# Columns of a fibre's row, after its direction in columns 0 to 2.
FRACTION = 3
CL = 4
FA = 5
EVAL_1 = 6  # three columns: the eigenvalues, falling
FIRST_FREE_COLUMN = 9

# `path_state`: what a model carries from one point of a path to the next.
STATE_SLOTS = 16

# `paths`: a column for each of the paths that are traced abreast, so that one vector holds the
# same number of them all. A fit reads the first rows, and writes from FOUND on.
ABREAST = 8
RUNNING = 0  # 1, or 0 in a column that is not in use
FIT_AT = 1  # three rows: the point to fit, in voxels
FIT_ALONG = 4  # three rows: the path's unit direction
FOUND = 7  # the number of fibres
FOLLOWED = 8  # three rows: the direction of the fibre that is nearest to the heading
FOLLOWED_VALUES = 11  # three rows: its fraction, Cl and FA
CROSSING = 14  # three rows: the direction of the strongest other fibre, or zeros
PATH_STATE = 17  # STATE_SLOTS rows
# The integrator's own rows. All but the last are three.
POINT = PATH_STATE + STATE_SLOTS
FIRST_STRIDE = POINT + 3
SLOPE = POINT + 6
SLOPES = POINT + 9
REMAINING = POINT + 12
FIRST_FIT_ROW = POINT + 13  # scratch space for a fit
PATH_ROWS = FIRST_FIT_ROW + 72

# `progress`: whole numbers, with the same columns.
HALF = 0
TAKEN = 1  # steps
RANDOM_STATE = 2
START_ROW = 3  # of `path`
IN_MASK = 4  # the value of `mask` at the point
PASSED = 5  # those values so far, joined bit by bit
PROGRESS_ROWS = 6

# `path`: a row for each point. Its position in voxels is in columns 0 to 2; FRACTION, CL and FA
# are those of the followed fibre; OTHER starts the strongest other direction, or three zeros.
OTHER = 6
PATH_COLUMNS = 9

# `halves`: a row for each half of a streamline, traced one way from a seed or a fork.
FIRST_ROW = 0
N_POINTS = 1
REASON = 2
MARKS = 3  # all that `mask` has at any of its points
HALF_COLUMNS = 4

# `starts`: a row for each half. Its position in voxels is in columns 0 to 2.
HEADING = 3
MAX_LENGTH = 6  # mm that the half may run
START_COLUMNS = 7

# `control`: the integrator's settings.
VOXEL_SIZE = 0  # three slots, in mm
FIELD_ORIGIN = 3  # three slots: the voxel at which a cropped field starts
INTERPOLATION = 6
SCHEME = 7
STEP = 8
MAX_POINTS = 9
MIN_CL = 10
MIN_FA = 11
MIN_FRACTION = 12
MIN_RADIUS = 13
CHORD = 14
MIN_COSINE = 15
EDGE_STEERING = 16
DISPERSION = 17
FIELD_DEPTH = 18  # voxels along z
CONTROL_SLOTS = 19

# Values of control[INTERPOLATION].
NEAREST = 0
TRILINEAR = 1
CUBIC = 2
QUADRATIC = 3

# Values of control[SCHEME].
EULER = 0
MIDPOINT = 1
RK4 = 2
VOXEL_TO_VOXEL = 3

# Values of `mask`, the voxels that a path may enter.
MASKED_OUT = 0
AT_EDGE = 1
INTERIOR = 2
EXCLUDED = 3  # a streamline that enters it will be discarded
KIND_BITS = 3  # which hold one of those. In a voxel that may be entered, the others are marks
FIRST_MARK = 4
MOST_MARKS = 6

# Why a half ended.
CONTINUE = 0
LEFT_IMAGE = 1
LEFT_MASK = 2
LOW_CL = 3
LOW_FA = 4
LOW_FRACTION = 5
SHARP_CURVE = 6
SHARP_ANGLE = 7
NO_FIBRE = 8
TOO_LONG = 9
OTHER_CRITERION = 10
INVALID_POINT = 11
IN_EXCLUDED = 12

# `pieces`: a row for each streamline, made of up to three runs of rows of `path`.
BACK_ROW = 0  # read from its far end towards the seed, which it leaves out
BACK_POINTS = 1
STEM_ROW = 2
STEM_POINTS = 3
BRANCH_ROW = 4
BRANCH_POINTS = 5
PIECE_COLUMNS = 6

# Rows of `constants` for a model of the diffusion-weighted signal, with a column for each channel.
GRADIENT = 0  # three rows: the unit gradient times the root of b
WEIGHT = 3  # 1 for a weighted volume; 0 for the b0 channel and the padding
B_VALUE = 4
TENSOR_SOLVER = 5  # six rows: from log(S/S0) to Dxx, Dyy, Dzz, Dxy, Dxz and Dyz
SIGNAL_CONSTANT_ROWS = 11

# Slots of `params` for such a model. Its own follow.
N_WEIGHTED = 0  # also the index of the b0 channel
MEAN_B = 1
FIRST_MODEL_PARAM = 2

# Slots of result[DETAILS] for a model that starts from a single tensor. Its own follow.
S0 = 0
TENSOR = 1  # six slots, in the order of TENSOR_SOLVER
RESIDUAL = 7
FIRST_MODEL_DETAIL = 8

# Rows of `work` that the single-tensor fit fills. A model's own follow.
ATTENUATION = 0
LOG_ATTENUATION = 1
FIRST_MODEL_ROW = 2
