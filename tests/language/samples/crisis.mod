// The two additions to Dynare's language, and the options that define a likelihood.
var y in;
varexo e_y E;
parameters rho k1 k2 psi_pre psi_post;
rho = 0.9; k1 = 4; psi_pre = 0.01; psi_post = 0.5;

model(linear);
y = rho*y(-1) + e_y;
in = 0.5*in(+1) + y + E;
end;
shocks; var e_y; stderr 1; var E; stderr 0.5; end;
varobs y, in;

large_shocks(scale=8);
  var e_y E;
  probability psi_pre;
  periods 2020Q1:2020Q3 2008q4; probability psi_post;
end;
heteroskedastic_shocks;
  var e_y; periods 2020Q1 2020Q2; scales (1 + k1) (1 + k2);
  var E; periods 3:5, 9; values 0.1, 2;
end;

estimated_params;
k2, gamma_pdf, 2, 1;
rho, 0.5, beta_pdf, 0.6, 0.2, , , 0.3;
corr e_y, E, 0.1, -1, 1, normal_pdf, 0, 0.3;
end;
estimated_params_init; rho, 0.7; end;
estimated_params_bounds; rho, 0.1, 0.99; end;
estimation(datafile='data.xlsx', xls_sheet=quarterly, xls_range=B1:C90, first_obs=3, nobs=[60:80], presample=4,
           prefilter=1, lik_init=2, optim=('MaxIter', 200), mh_replic=0) y;
