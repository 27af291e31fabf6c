"""The words that start a statement in Dynare 4, 5 and 6. Any other line is MATLAB."""

from squall.language.option_table import rows_by_name

DECLARATIONS = frozenset(
    ["var", "varexo", "varexo_det", "parameters", "trend_var", "log_trend_var", "model_local_variable"]
)

# These end with `end;`.
BLOCKS = frozenset(rows_by_name("block"))

# What squall does not do, by the name that a user knows it under.
UNSUPPORTED = {
    keyword: feature
    for feature, keywords in {
        "optimal policy": "ramsey_model ramsey_policy discretionary_policy osr",
        "perfect foresight simulation": """simul perfect_foresight_setup perfect_foresight_solver extended_path
            perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver""",
        "VAR and PAC expectations": "var_expectation_model pac_model",
        "Markov-switching VARs": "markov_switching ms_estimation sbvar svar",
        "heterogeneous agents": "heterogeneity_dimension",
    }.items()
    for keyword in keywords.split()
} | {name: row.effect for name, row in rows_by_name("block").items() if row.treatment == "refused"}

# These end with a semicolon, on whichever line.
COMMANDS = (
    DECLARATIONS
    | (UNSUPPORTED.keys() - BLOCKS)
    | frozenset(
        [
            "change_type",
            "external_function",
            "predetermined_variables",
            "varobs",
            "varexobs",
            "var_remove",
            "model_remove",
            "model_options",
            "unit_root_vars",
            "steady",
            "check",
            "resid",
            "stoch_simul",
            "estimation",
            "periods",
            "dsample",
            "data",
            "set_time",
            "load_params_and_steady_state",
            "save_params_and_steady_state",
            "bvar_density",
            "bvar_forecast",
            "bvar_irf",
            "calib",
            "calib_smoother",
            "compilation_setup",
            "conditional_forecast",
            "plot_conditional_forecast",
            "det_cond_forecast",
            "dynare_sensitivity",
            "sensitivity",
            "dynasave",
            "dynatype",
            "evaluate_planner_objective",
            "forecast",
            "histval_file",
            "initval_file",
            "identification",
            "method_of_moments",
            "initial_condition_decomposition",
            "model_comparison",
            "model_diagnostics",
            "model_info",
            "ms_compute_mdd",
            "ms_compute_probabilities",
            "ms_forecast",
            "ms_irf",
            "ms_simulation",
            "ms_variance_decomposition",
            "occbin_graph",
            "occbin_setup",
            "occbin_solver",
            "occbin_write_regimes",
            "osr_params",
            "planner_objective",
            "plot_shock_decomposition",
            "posterior_function",
            "prior_function",
            "print_bytecode_dynamic_model",
            "print_bytecode_static_model",
            "realtime_shock_decomposition",
            "rplot",
            "shock_decomposition",
            "smoother2histval",
            "squeeze_shock_decomposition",
            "svar_global_identification_check",
            "trend_component_model",
            "var_model",
            "write_latex_dynamic_model",
            "write_latex_original_model",
            "write_latex_static_model",
            "write_latex_steady_state_model",
        ]
    )
)
