// The semi-structural model of Ledesma (2024), "Structural estimation robust to events of extreme sample variation".
// Numbers in brackets are the paper's equations. Output is 400 times its log, so that trend growth is in percent a
// year like inflation and the interest rate, and a gap of 4 is one percent.

@#ifndef corrected
  @#define corrected = true
@#endif
@#ifndef quarters
  @#define quarters = ["2020Q1", "2020Q2", "2020Q3", "2020Q4"]
@#endif

var output          (long_name='Output')
    inflation       (long_name='Inflation')
    interest        (long_name='Interest rate')
    gap             (long_name='Output gap')
    trend           (long_name='Trend output')
    growth          (long_name='Trend growth')
    z               (long_name='Other determinants of the neutral rate')
    neutral         (long_name='Neutral real rate')
    stance          (long_name='Real rate less the neutral rate')
    trend_inflation (long_name='Trend inflation')
    cycle           (long_name='Cyclical inflation');

varexo e_gap             (long_name='Gap shock')
       e_trend           (long_name='Trend shock')
       e_growth          (long_name='Trend growth shock')
       e_z               (long_name='Neutral rate shock')
       e_trend_inflation (long_name='Trend inflation shock')
       e_cycle           (long_name='Cost shock')
       e_interest        (long_name='Policy shock');

// All are estimated, and start from the values in `estimated_params`.
parameters lambda_pi lambda_y q_g lambda_z a_ye a_y omega_1 omega_2 a_psi a_psi1 a_psi2 q_gap
           b_pi0 b_pi b_y b_y1 b_y2 q_pi rho_i f_pi f_y f_y1 q_i;
@#if corrected
  @#for shock in ["gap", "trend"]
    @#for quarter in quarters
      parameters kappa_@{shock}_@{quarter};
    @#endfor
  @#endfor
@#endif

model(linear);
  // The gap's own dynamics are a cycle of 6 to 40 quarters, damped by omega_1.
  #half_turn = 3.141592653589793;
  #a_y1 = 2*omega_1*cos(half_turn/20 + omega_2*(half_turn/3 - half_turn/20));
  #a_y2 = -omega_1^2;
  #expected_cycle = (cycle(+1) + cycle(+2) + cycle(+3) + cycle(+4))/4;

  [name='Output (3.1)']
  output = trend + gap;
  [name='Trend output (3.2)']
  trend = trend(-1) + growth(-1) + lambda_y/100*q_gap*e_trend;
  [name='Trend growth (3.3)']
  growth = growth(-1) + q_g/100*e_growth;
  [name='Output gap (3.4)']
  gap = a_ye*(a_y*(a_y1*gap(-1) + a_y2*gap(-2)) + (1 - a_y)*gap(+1))
        - a_psi*((1 - a_psi1)*stance + a_psi1*(1 - a_psi2)*stance(-1) + a_psi1*a_psi2*stance(-2))
        + q_gap*e_gap;
  [name='Stance (3.5)']
  stance = interest - trend_inflation - cycle(+1) - neutral;

  [name='Inflation (3.6)']
  inflation = trend_inflation + cycle;
  [name='Trend inflation (3.7)']
  trend_inflation = trend_inflation(-1) + lambda_pi/25*q_pi*e_trend_inflation;
  [name='Phillips curve (3.8)']
  cycle = b_pi0*b_pi*cycle(-1) + (1 - b_pi)*expected_cycle
          + b_y*((1 - b_y1)*gap + b_y1*(1 - b_y2)*gap(-1) + b_y1*b_y2*gap(-2))
          + q_pi*e_cycle;

  [name='Taylor rule (3.11)']
  interest = rho_i*interest(-1)
             + (1 - rho_i)*(neutral + trend_inflation + (1 + f_pi)*expected_cycle + f_y*(f_y1*gap(-1) + (1 - f_y1)*gap))
             + q_i*e_interest;
  [name='Neutral rate (3.12)']
  neutral = growth + z;
  [name='Other determinants (3.13)']
  z = z(-1) + lambda_z/100*q_gap/a_psi*e_z;
end;

// The random walks have no level of their own. Saying so saves a search at every draw.
steady_state_model;
  output = 0; inflation = 0; interest = 0; gap = 0; trend = 0; growth = 0; z = 0; neutral = 0; stance = 0;
  trend_inflation = 0; cycle = 0;
end;

varobs output inflation interest;

shocks;
  var e_gap = 1; var e_trend = 1; var e_growth = 1; var e_z = 1;
  var e_trend_inflation = 1; var e_cycle = 1; var e_interest = 1;
  // Measurement errors: a tenth of each series' standard deviation before 2020 (of growth, for output).
  // These suit the United States. The study computes them from its data.
  var output; stderr 0.32;
  var inflation; stderr 0.21;
  var interest; stderr 0.39;
end;

estimated_params;
  lambda_pi, 12,   inv_gamma_pdf, 5, 1.5;
  lambda_y,  1.5,  inv_gamma_pdf, 2, 4;
  q_g,       12,   inv_gamma_pdf, 5, 1;
  lambda_z,  2,    inv_gamma_pdf, 2, 4;
  a_ye,      0.95, beta_pdf, 0.5, 0.2;
  a_y,       0.95, beta_pdf, 0.5, 0.2;
  omega_1,   0.7,  beta_pdf, 0.5, 0.2;
  omega_2,   0.1,  beta_pdf, 0.5, 0.2;
  a_psi,     0.1,  beta_pdf, 0.5, 0.2;
  a_psi1,    0.5,  beta_pdf, 0.5, 0.2;
  a_psi2,    0.5,  beta_pdf, 0.5, 0.2;
  q_gap,     3,    inv_gamma_pdf, 2, 4;
  b_pi0,     0.5,  beta_pdf, 0.5, 0.2;
  b_pi,      0.7,  beta_pdf, 0.5, 0.2;
  b_y,       0.05, beta_pdf, 0.5, 0.2;
  b_y1,      0.5,  beta_pdf, 0.5, 0.2;
  b_y2,      0.5,  beta_pdf, 0.5, 0.2;
  q_pi,      0.7,  inv_gamma_pdf, 2, 4;
  rho_i,     0.7,  beta_pdf, 0.5, 0.2;
  f_pi,      0.8,  inv_gamma_pdf, 1, 2;
  f_y,       0.2,  inv_gamma_pdf, 0.5, 2;
  f_y1,      0.5,  beta_pdf, 0.5, 0.2;
  q_i,       0.7,  inv_gamma_pdf, 2, 4;
@#if corrected
  @#for shock in ["gap", "trend"]
    @#for quarter in quarters
      kappa_@{shock}_@{quarter}, 7, inv_gamma_pdf, 10, 10;
    @#endfor
  @#endfor
@#endif
end;

// The posterior has modes in three regions: the paper's, where trend shocks and shocks to z are both small beside gap
// shocks; a second, where trend shocks are larger; and a third, where only those to z are. -D mode=paper, second or
// third keeps to one of them. Bounds do not rescale a prior, so their evidences add up to that of the whole.
@#ifdef mode
  @#if mode == "paper"
    estimated_params_bounds; lambda_y, 0, 12; lambda_z, 0, 20; end;
  @#elseif mode == "second"
    estimated_params_bounds; lambda_y, 12, inf; end;
    estimated_params_init; lambda_y, 160; q_gap, 1.5; q_g, 6; end;
  @#elseif mode == "third"
    estimated_params_bounds; lambda_y, 0, 12; lambda_z, 20, inf; end;
    estimated_params_init; lambda_z, 120; a_ye, 0.6; a_psi, 0.6; rho_i, 0.95; end;
  @#else
    @#error "mode is paper, second or third"
  @#endif
@#endif

// The correction (3.14): in each of these quarters the gap shock's standard deviation rises by one kappa, and the
// trend shock's by 100 times another.
@#if corrected
  heteroskedastic_shocks;
  @#for quarter in quarters
    var e_gap;   periods @{quarter}; scales (1 + kappa_gap_@{quarter}/q_gap);
    var e_trend; periods @{quarter}; scales (1 + 100*kappa_trend_@{quarter}/(lambda_y/100*q_gap));
  @#endfor
  end;
@#endif

estimation(diffuse_filter);
