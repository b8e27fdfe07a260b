from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class CsiKind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CSI_KIND_UNSPECIFIED: _ClassVar[CsiKind]
    CSI_KIND_POWER_GAIN: _ClassVar[CsiKind]
    CSI_KIND_POWER_GAIN_DB: _ClassVar[CsiKind]
    CSI_KIND_COEFFICIENT: _ClassVar[CsiKind]

class StandardMcsTable(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    STANDARD_MCS_TABLE_UNSPECIFIED: _ClassVar[StandardMcsTable]
    STANDARD_MCS_TABLE_NR_64QAM: _ClassVar[StandardMcsTable]
    STANDARD_MCS_TABLE_NR_256QAM: _ClassVar[StandardMcsTable]
    STANDARD_MCS_TABLE_NR_64QAM_LOW_SE: _ClassVar[StandardMcsTable]
    STANDARD_MCS_TABLE_NR_1024QAM: _ClassVar[StandardMcsTable]

class SinrMapping(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SINR_MAPPING_UNSPECIFIED: _ClassVar[SinrMapping]
    SINR_MAPPING_EESM: _ClassVar[SinrMapping]

class GrantFormat(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    GRANT_FORMAT_UNSPECIFIED: _ClassVar[GrantFormat]
    GRANT_FORMAT_BITMAP: _ClassVar[GrantFormat]
    GRANT_FORMAT_CONTIGUOUS: _ClassVar[GrantFormat]

class Superposition(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SUPERPOSITION_UNSPECIFIED: _ClassVar[Superposition]
    SUPERPOSITION_LTE_MUST: _ClassVar[Superposition]

class Method(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    METHOD_UNSPECIFIED: _ClassVar[Method]
    METHOD_SCA: _ClassVar[Method]
    METHOD_MONOTONIC: _ClassVar[Method]
    METHOD_PENALTY_SCA: _ClassVar[Method]
    METHOD_POLYBLOCK: _ClassVar[Method]
    METHOD_DYNAMIC_PROGRAMMING: _ClassVar[Method]
    METHOD_RANDOM_PAIRING: _ClassVar[Method]
    METHOD_OMA: _ClassVar[Method]
    METHOD_MILP: _ClassVar[Method]

class Termination(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    TERMINATION_UNSPECIFIED: _ClassVar[Termination]
    TERMINATION_OPTIMAL: _ClassVar[Termination]
    TERMINATION_FEASIBLE: _ClassVar[Termination]
    TERMINATION_INFEASIBLE: _ClassVar[Termination]
    TERMINATION_FLOORS_UNMET: _ClassVar[Termination]

class Limit(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    LIMIT_UNSPECIFIED: _ClassVar[Limit]
    LIMIT_TIME: _ClassVar[Limit]
    LIMIT_ITERATIONS: _ClassVar[Limit]
CSI_KIND_UNSPECIFIED: CsiKind
CSI_KIND_POWER_GAIN: CsiKind
CSI_KIND_POWER_GAIN_DB: CsiKind
CSI_KIND_COEFFICIENT: CsiKind
STANDARD_MCS_TABLE_UNSPECIFIED: StandardMcsTable
STANDARD_MCS_TABLE_NR_64QAM: StandardMcsTable
STANDARD_MCS_TABLE_NR_256QAM: StandardMcsTable
STANDARD_MCS_TABLE_NR_64QAM_LOW_SE: StandardMcsTable
STANDARD_MCS_TABLE_NR_1024QAM: StandardMcsTable
SINR_MAPPING_UNSPECIFIED: SinrMapping
SINR_MAPPING_EESM: SinrMapping
GRANT_FORMAT_UNSPECIFIED: GrantFormat
GRANT_FORMAT_BITMAP: GrantFormat
GRANT_FORMAT_CONTIGUOUS: GrantFormat
SUPERPOSITION_UNSPECIFIED: Superposition
SUPERPOSITION_LTE_MUST: Superposition
METHOD_UNSPECIFIED: Method
METHOD_SCA: Method
METHOD_MONOTONIC: Method
METHOD_PENALTY_SCA: Method
METHOD_POLYBLOCK: Method
METHOD_DYNAMIC_PROGRAMMING: Method
METHOD_RANDOM_PAIRING: Method
METHOD_OMA: Method
METHOD_MILP: Method
TERMINATION_UNSPECIFIED: Termination
TERMINATION_OPTIMAL: Termination
TERMINATION_FEASIBLE: Termination
TERMINATION_INFEASIBLE: Termination
TERMINATION_FLOORS_UNMET: Termination
LIMIT_UNSPECIFIED: Limit
LIMIT_TIME: Limit
LIMIT_ITERATIONS: Limit

class Csi(_message.Message):
    __slots__ = ("num_users", "num_subcarriers", "kind", "values", "path_gain", "num_antennas")
    NUM_USERS_FIELD_NUMBER: _ClassVar[int]
    NUM_SUBCARRIERS_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    PATH_GAIN_FIELD_NUMBER: _ClassVar[int]
    NUM_ANTENNAS_FIELD_NUMBER: _ClassVar[int]
    num_users: int
    num_subcarriers: int
    kind: CsiKind
    values: _containers.RepeatedScalarFieldContainer[float]
    path_gain: _containers.RepeatedScalarFieldContainer[float]
    num_antennas: int
    def __init__(self, num_users: _Optional[int] = ..., num_subcarriers: _Optional[int] = ..., kind: _Optional[_Union[CsiKind, str]] = ..., values: _Optional[_Iterable[float]] = ..., path_gain: _Optional[_Iterable[float]] = ..., num_antennas: _Optional[int] = ...) -> None: ...

class McsTable(_message.Message):
    __slots__ = ("standard", "spectral_efficiency", "required_sinr_db", "eesm_beta")
    STANDARD_FIELD_NUMBER: _ClassVar[int]
    SPECTRAL_EFFICIENCY_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_SINR_DB_FIELD_NUMBER: _ClassVar[int]
    EESM_BETA_FIELD_NUMBER: _ClassVar[int]
    standard: StandardMcsTable
    spectral_efficiency: _containers.RepeatedScalarFieldContainer[float]
    required_sinr_db: _containers.RepeatedScalarFieldContainer[float]
    eesm_beta: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, standard: _Optional[_Union[StandardMcsTable, str]] = ..., spectral_efficiency: _Optional[_Iterable[float]] = ..., required_sinr_db: _Optional[_Iterable[float]] = ..., eesm_beta: _Optional[_Iterable[float]] = ...) -> None: ...

class Retransmission(_message.Message):
    __slots__ = ("user", "mcs", "subcarriers", "combining_gain_db")
    USER_FIELD_NUMBER: _ClassVar[int]
    MCS_FIELD_NUMBER: _ClassVar[int]
    SUBCARRIERS_FIELD_NUMBER: _ClassVar[int]
    COMBINING_GAIN_DB_FIELD_NUMBER: _ClassVar[int]
    user: int
    mcs: int
    subcarriers: _containers.RepeatedScalarFieldContainer[int]
    combining_gain_db: float
    def __init__(self, user: _Optional[int] = ..., mcs: _Optional[int] = ..., subcarriers: _Optional[_Iterable[int]] = ..., combining_gain_db: _Optional[float] = ...) -> None: ...

class Problem(_message.Message):
    __slots__ = ("csi", "noise_power_w", "noise_power_dbm", "power_budget_w", "power_budget_dbm", "weights", "max_users_per_subcarrier", "subcarrier_power_cap_w", "subcarrier_bandwidth_hz", "min_rate", "max_rate", "residual_interference", "evm", "mcs_table", "sinr_margin_db", "max_scheduled_users", "retransmissions", "max_beams", "sinr_mapping", "grant_format", "superposition")
    CSI_FIELD_NUMBER: _ClassVar[int]
    NOISE_POWER_W_FIELD_NUMBER: _ClassVar[int]
    NOISE_POWER_DBM_FIELD_NUMBER: _ClassVar[int]
    POWER_BUDGET_W_FIELD_NUMBER: _ClassVar[int]
    POWER_BUDGET_DBM_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    MAX_USERS_PER_SUBCARRIER_FIELD_NUMBER: _ClassVar[int]
    SUBCARRIER_POWER_CAP_W_FIELD_NUMBER: _ClassVar[int]
    SUBCARRIER_BANDWIDTH_HZ_FIELD_NUMBER: _ClassVar[int]
    MIN_RATE_FIELD_NUMBER: _ClassVar[int]
    MAX_RATE_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_INTERFERENCE_FIELD_NUMBER: _ClassVar[int]
    EVM_FIELD_NUMBER: _ClassVar[int]
    MCS_TABLE_FIELD_NUMBER: _ClassVar[int]
    SINR_MARGIN_DB_FIELD_NUMBER: _ClassVar[int]
    MAX_SCHEDULED_USERS_FIELD_NUMBER: _ClassVar[int]
    RETRANSMISSIONS_FIELD_NUMBER: _ClassVar[int]
    MAX_BEAMS_FIELD_NUMBER: _ClassVar[int]
    SINR_MAPPING_FIELD_NUMBER: _ClassVar[int]
    GRANT_FORMAT_FIELD_NUMBER: _ClassVar[int]
    SUPERPOSITION_FIELD_NUMBER: _ClassVar[int]
    csi: Csi
    noise_power_w: _containers.RepeatedScalarFieldContainer[float]
    noise_power_dbm: _containers.RepeatedScalarFieldContainer[float]
    power_budget_w: float
    power_budget_dbm: float
    weights: _containers.RepeatedScalarFieldContainer[float]
    max_users_per_subcarrier: int
    subcarrier_power_cap_w: _containers.RepeatedScalarFieldContainer[float]
    subcarrier_bandwidth_hz: _containers.RepeatedScalarFieldContainer[float]
    min_rate: _containers.RepeatedScalarFieldContainer[float]
    max_rate: _containers.RepeatedScalarFieldContainer[float]
    residual_interference: _containers.RepeatedScalarFieldContainer[float]
    evm: float
    mcs_table: McsTable
    sinr_margin_db: _containers.RepeatedScalarFieldContainer[float]
    max_scheduled_users: int
    retransmissions: _containers.RepeatedCompositeFieldContainer[Retransmission]
    max_beams: int
    sinr_mapping: SinrMapping
    grant_format: GrantFormat
    superposition: Superposition
    def __init__(self, csi: _Optional[_Union[Csi, _Mapping]] = ..., noise_power_w: _Optional[_Iterable[float]] = ..., noise_power_dbm: _Optional[_Iterable[float]] = ..., power_budget_w: _Optional[float] = ..., power_budget_dbm: _Optional[float] = ..., weights: _Optional[_Iterable[float]] = ..., max_users_per_subcarrier: _Optional[int] = ..., subcarrier_power_cap_w: _Optional[_Iterable[float]] = ..., subcarrier_bandwidth_hz: _Optional[_Iterable[float]] = ..., min_rate: _Optional[_Iterable[float]] = ..., max_rate: _Optional[_Iterable[float]] = ..., residual_interference: _Optional[_Iterable[float]] = ..., evm: _Optional[float] = ..., mcs_table: _Optional[_Union[McsTable, _Mapping]] = ..., sinr_margin_db: _Optional[_Iterable[float]] = ..., max_scheduled_users: _Optional[int] = ..., retransmissions: _Optional[_Iterable[_Union[Retransmission, _Mapping]]] = ..., max_beams: _Optional[int] = ..., sinr_mapping: _Optional[_Union[SinrMapping, str]] = ..., grant_format: _Optional[_Union[GrantFormat, str]] = ..., superposition: _Optional[_Union[Superposition, str]] = ...) -> None: ...

class Options(_message.Message):
    __slots__ = ("method", "relative_gap_tolerance", "time_limit_us", "max_iterations", "seed")
    METHOD_FIELD_NUMBER: _ClassVar[int]
    RELATIVE_GAP_TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    TIME_LIMIT_US_FIELD_NUMBER: _ClassVar[int]
    MAX_ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    method: Method
    relative_gap_tolerance: float
    time_limit_us: int
    max_iterations: int
    seed: int
    def __init__(self, method: _Optional[_Union[Method, str]] = ..., relative_gap_tolerance: _Optional[float] = ..., time_limit_us: _Optional[int] = ..., max_iterations: _Optional[int] = ..., seed: _Optional[int] = ...) -> None: ...

class AllocateRequest(_message.Message):
    __slots__ = ("problem", "options", "cell_id", "slot")
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    CELL_ID_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    problem: Problem
    options: Options
    cell_id: str
    slot: int
    def __init__(self, problem: _Optional[_Union[Problem, _Mapping]] = ..., options: _Optional[_Union[Options, _Mapping]] = ..., cell_id: _Optional[str] = ..., slot: _Optional[int] = ...) -> None: ...

class Layer(_message.Message):
    __slots__ = ("user", "power_w", "sinr")
    USER_FIELD_NUMBER: _ClassVar[int]
    POWER_W_FIELD_NUMBER: _ClassVar[int]
    SINR_FIELD_NUMBER: _ClassVar[int]
    user: _containers.RepeatedScalarFieldContainer[int]
    power_w: _containers.RepeatedScalarFieldContainer[float]
    sinr: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, user: _Optional[_Iterable[int]] = ..., power_w: _Optional[_Iterable[float]] = ..., sinr: _Optional[_Iterable[float]] = ...) -> None: ...

class Allocation(_message.Message):
    __slots__ = ("layers", "user_mcs", "num_beams", "precoders")
    LAYERS_FIELD_NUMBER: _ClassVar[int]
    USER_MCS_FIELD_NUMBER: _ClassVar[int]
    NUM_BEAMS_FIELD_NUMBER: _ClassVar[int]
    PRECODERS_FIELD_NUMBER: _ClassVar[int]
    layers: _containers.RepeatedCompositeFieldContainer[Layer]
    user_mcs: _containers.RepeatedScalarFieldContainer[int]
    num_beams: int
    precoders: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, layers: _Optional[_Iterable[_Union[Layer, _Mapping]]] = ..., user_mcs: _Optional[_Iterable[int]] = ..., num_beams: _Optional[int] = ..., precoders: _Optional[_Iterable[float]] = ...) -> None: ...

class AllocateResponse(_message.Message):
    __slots__ = ("cell_id", "slot", "method", "allocation", "user_rate", "weighted_sum_rate", "upper_bound", "relative_gap", "termination", "limit", "iterations", "solve_seconds", "warnings", "rate_shortfall", "schema_revision")
    CELL_ID_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    ALLOCATION_FIELD_NUMBER: _ClassVar[int]
    USER_RATE_FIELD_NUMBER: _ClassVar[int]
    WEIGHTED_SUM_RATE_FIELD_NUMBER: _ClassVar[int]
    UPPER_BOUND_FIELD_NUMBER: _ClassVar[int]
    RELATIVE_GAP_FIELD_NUMBER: _ClassVar[int]
    TERMINATION_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    SOLVE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    RATE_SHORTFALL_FIELD_NUMBER: _ClassVar[int]
    SCHEMA_REVISION_FIELD_NUMBER: _ClassVar[int]
    cell_id: str
    slot: int
    method: Method
    allocation: Allocation
    user_rate: _containers.RepeatedScalarFieldContainer[float]
    weighted_sum_rate: float
    upper_bound: float
    relative_gap: float
    termination: Termination
    limit: Limit
    iterations: int
    solve_seconds: float
    warnings: _containers.RepeatedScalarFieldContainer[str]
    rate_shortfall: _containers.RepeatedScalarFieldContainer[float]
    schema_revision: int
    def __init__(self, cell_id: _Optional[str] = ..., slot: _Optional[int] = ..., method: _Optional[_Union[Method, str]] = ..., allocation: _Optional[_Union[Allocation, _Mapping]] = ..., user_rate: _Optional[_Iterable[float]] = ..., weighted_sum_rate: _Optional[float] = ..., upper_bound: _Optional[float] = ..., relative_gap: _Optional[float] = ..., termination: _Optional[_Union[Termination, str]] = ..., limit: _Optional[_Union[Limit, str]] = ..., iterations: _Optional[int] = ..., solve_seconds: _Optional[float] = ..., warnings: _Optional[_Iterable[str]] = ..., rate_shortfall: _Optional[_Iterable[float]] = ..., schema_revision: _Optional[int] = ...) -> None: ...

class SlotError(_message.Message):
    __slots__ = ("code", "message", "cell_id", "slot")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    CELL_ID_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    code: int
    message: str
    cell_id: str
    slot: int
    def __init__(self, code: _Optional[int] = ..., message: _Optional[str] = ..., cell_id: _Optional[str] = ..., slot: _Optional[int] = ...) -> None: ...

class SlotOutcome(_message.Message):
    __slots__ = ("response", "error")
    RESPONSE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    response: AllocateResponse
    error: SlotError
    def __init__(self, response: _Optional[_Union[AllocateResponse, _Mapping]] = ..., error: _Optional[_Union[SlotError, _Mapping]] = ...) -> None: ...

class AllocateBatchRequest(_message.Message):
    __slots__ = ("requests",)
    REQUESTS_FIELD_NUMBER: _ClassVar[int]
    requests: _containers.RepeatedCompositeFieldContainer[AllocateRequest]
    def __init__(self, requests: _Optional[_Iterable[_Union[AllocateRequest, _Mapping]]] = ...) -> None: ...

class AllocateBatchResponse(_message.Message):
    __slots__ = ("outcomes",)
    OUTCOMES_FIELD_NUMBER: _ClassVar[int]
    outcomes: _containers.RepeatedCompositeFieldContainer[SlotOutcome]
    def __init__(self, outcomes: _Optional[_Iterable[_Union[SlotOutcome, _Mapping]]] = ...) -> None: ...

class AuditRequest(_message.Message):
    __slots__ = ("problem", "allocation", "options")
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    ALLOCATION_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    problem: Problem
    allocation: Allocation
    options: Options
    def __init__(self, problem: _Optional[_Union[Problem, _Mapping]] = ..., allocation: _Optional[_Union[Allocation, _Mapping]] = ..., options: _Optional[_Union[Options, _Mapping]] = ...) -> None: ...

class AuditResponse(_message.Message):
    __slots__ = ("feasible", "violations", "weighted_sum_rate", "relative_loss", "optimum")
    FEASIBLE_FIELD_NUMBER: _ClassVar[int]
    VIOLATIONS_FIELD_NUMBER: _ClassVar[int]
    WEIGHTED_SUM_RATE_FIELD_NUMBER: _ClassVar[int]
    RELATIVE_LOSS_FIELD_NUMBER: _ClassVar[int]
    OPTIMUM_FIELD_NUMBER: _ClassVar[int]
    feasible: bool
    violations: _containers.RepeatedScalarFieldContainer[str]
    weighted_sum_rate: float
    relative_loss: float
    optimum: AllocateResponse
    def __init__(self, feasible: bool = ..., violations: _Optional[_Iterable[str]] = ..., weighted_sum_rate: _Optional[float] = ..., relative_loss: _Optional[float] = ..., optimum: _Optional[_Union[AllocateResponse, _Mapping]] = ...) -> None: ...
