(** The checker is sound and complete: each of its clauses decides the model's. *)

From Coq Require Import Bool.
From TSO Require Import Checker Decides.

Create HintDb atoms discriminated.
#[local] Hint Resolve decides_true decides_eq decides_lt decides_member decides_distinct : atoms.

(** Follows the connectives of a boolean and of its proposition together, down to the atoms. *)
Local Ltac mirror :=
  cbv beta iota zeta;
  match goal with
  | |- _ => solve [auto with atoms nocore]
  | |- enumerates _ _ => apply enumerates_list
  | |- decides (forallb _ _) _ =>
      first [refine (decides_every_pair _ _ _ _); intros ? ? | refine (decides_every _ _ _ _ _ _)];
      mirror
  | |- decides (existsb _ _) _ => refine (decides_some _ _ _ _ _ _); mirror
  | |- decides (_ && _) _ => apply decides_and; mirror
  | |- decides (_ || _) _ => apply decides_or; mirror
  | |- decides (negb _) _ => apply decides_not; mirror
  | |- decides (Bool.eqb _ _) _ => apply decides_equivalent; mirror
  | |- decides (_ ==> _) _ => apply decides_implies; mirror
  | |- decides (if _ then _ else _) _ => apply decides_if; mirror
  | |- ∀ _, _ => intro; mirror
  | |- _ => idtac
  end.

Lemma decides_empty es S : enumerates es S → decides (is_empty es) (empty S).
Proof.
  intros HS. destruct es as [|e es]; split; try easy.
  - intros _ x []%HS.
  - intros none. destruct (none e). apply HS. now left.
Qed.

Lemma decides_maximal es S rb r x :
  enumerates es S → (∀ x y, decides (rb x y) (r x y)) →
  decides (maximalb es rb x) (maximal_elements S r x).
Proof.
  intros HS Hr. unfold maximalb, maximal_elements. mirror.
  apply (decides_iff (In x es)); [mirror | apply HS].
Qed.
#[local] Hint Resolve decides_empty decides_maximal : atoms.

Lemma failing_none clauses : failing clauses = [] ↔ Forall (λ clause, snd clause = true) clauses.
Proof.
  unfold failing. induction clauses as [|[name []] rest IH]; [easy | |];
    rewrite Forall_cons_iff; simpl; intuition congruence.
Qed.

Lemma first_stage {A} (first second : list A) :
  match first with [] => second | name :: names => name :: names end = [] ↔ first = [] ∧
    second = [].
Proof. destruct first; intuition congruence. Qed.

Section Correct.
  Variables (E : event_structure) (X : execution_witness).
  Let c := prepare E X.

  Lemma decides_is_event e : decides (is_event c e) (In e (events E)).
  Proof. apply decides_holds. Qed.

  Lemma decides_iico e1 e2 : decides (iicob c e1 e2) (iico E e1 e2).
  Proof. apply decides_holds. Qed.

  Lemma decides_mo e1 e2 : decides (mob c e1 e2) (mo X e1 e2).
  Proof. apply decides_holds. Qed.
  Hint Resolve decides_is_event decides_iico decides_mo : atoms.

  Lemma decides_po e1 e2 : decides (pob c e1 e2) (po_iico E e1 e2).
  Proof. unfold pob, po_iico, po_strict. mirror. Qed.

  Lemma decides_one_of is e : decides (one_of c is e) (those E is e).
  Proof. unfold one_of, those. mirror. Qed.

  Lemma enumerates_all_of is : enumerates (all_of c is) (those E is).
  Proof. intro. apply filter_In. Qed.
  Hint Resolve decides_po : atoms.
  Hint Extern 1 (decides (one_of _ _ _) _) => apply decides_one_of : atoms.
  Hint Extern 1 (enumerates (all_of _ _) _) => apply enumerates_all_of : atoms.

  Lemma enumerates_previous er rb r :
    (∀ x y, decides (rb x y) (r x y)) → enumerates (previous c er rb) (previous_writes E er r).
  Proof. intros. apply enumerates_filter; mirror. Qed.
  Hint Resolve enumerates_previous : atoms.

  Lemma enumerates_visible er : enumerates (visible c er) (visible_writes E X er).
  Proof. apply enumerates_app; mirror. Qed.
  Hint Resolve enumerates_visible : atoms.

  Lemma decides_partial_order pairs rb domain (S : set event) :
    (∀ x y, decides (rb x y) (In (x, y) pairs)) → (∀ x, decides (domain x) (S x)) →
    (∀ x, S x → In x (events E)) →
    decides (partial_orderb c pairs rb domain) (partial_order (λ x y, In (x, y) pairs) S).
  Proof.
    intros Hr HS within. unfold partial_orderb.
    apply (decides_iff (∀ x y, In (x, y) pairs → ((S x ∧ S y) ∧ x ≠ y) ∧
      ∀ z, In z (events E) → In (y, z) pairs → In (x, z) pairs)); [mirror | split].
    - intros H. split.
      + intros x y xy. now apply H.
      + intros x xx. now apply H in xx.
      + intros x y z xy yz. apply (H x y xy); [apply within, (H y z)|]; assumption.
    - intros [dom irr trans] x y xy. repeat split; try apply (dom x y xy); eauto.
      intros ->. exact (irr y xy).
  Qed.

  Lemma decides_has_source er : decides (has_source c er) (∃ ew, rf X ew er).
  Proof.
    unfold has_source. apply (decides_iff (∃ edge, In edge (rfmap X) ∧ snd edge = er)).
    - mirror.
    - split; [intros ([ew ?] & ? & <-); now exists ew | intros [ew ?]; now exists (ew, er)].
  Qed.

  Lemma decides_has_initial_value er :
    decides (has_initial_value c er) (∃ l, loc er = Some l ∧ value_of er = initial_state X l).
  Proof.
    unfold has_initial_value. destruct (loc er) as [l|].
    - eapply decides_iff; [apply decides_eq|]. split; [eauto | now intros (? & [= <-] & ?)].
    - split; [easy | now intros (? & ? & ?)].
  Qed.
  Hint Resolve decides_has_source decides_has_initial_value : atoms.

  Lemma decides_own_register (owner : option location) p :
    decides (match owner with Some (Location_reg q _) => q == p | _ => true end)
            (match owner with Some (Location_reg q _) => q = p | _ => True end).
  Proof. destruct owner as [[]|]; [mirror | easy ..]. Qed.
  Hint Resolve decides_own_register : atoms.

  Lemma decides_intra_causality_order :
    decides (intra_causality_orderb c) (partial_order (iico E) (λ e, In e (events E))).
  Proof. apply decides_partial_order; auto using decides_is_event. apply decides_iico. Qed.

  Lemma decides_mo_partial_order :
    decides (mo_partial_orderb c) (partial_order (mo X) (mem_accesses E)).
  Proof.
    apply decides_partial_order; [apply decides_mo | apply decides_one_of | now intros ? []].
  Qed.
  Hint Resolve decides_intra_causality_order decides_mo_partial_order : atoms.

  Local Ltac mirror_clause :=
    match goal with
    | |- decides (?clause c) _ =>
        solve [mirror | unfold clause, total; cbn [structure witness c prepare]; mirror]
    end.

  (** Each finds the hypothesis that is the goal's counterpart. *)
  Local Ltac sound :=
    match goal with
    | holds : ?b = true |- _ => refine (proj1 (_ : decides b _) holds); mirror_clause
    end.
  Local Ltac complete :=
    match goal with
    | holds : _ |- ?b = true => refine (proj2 (_ : decides b _) holds); mirror_clause
    | _ => apply Forall_nil
    end.

  Lemma check_well_formed_correct : check_well_formed c = [] ↔ well_formed E.
  Proof.
    unfold check_well_formed. rewrite first_stage, !failing_none.
    unfold identity_clauses, shape_clauses. rewrite !Forall_cons_iff. cbn [snd]. split.
    - intros clauses. decompose [and] clauses. split; sound.
    - intros []. repeat split; complete.
  Qed.

  Lemma check_valid_execution_correct : check_valid_execution c = [] ↔ valid_execution E X.
  Proof.
    unfold check_valid_execution, validity_clauses.
    rewrite failing_none, !Forall_cons_iff. cbn [snd]. split.
    - intros clauses. decompose [and] clauses. split; sound.
    - intros []. repeat split; complete.
  Qed.

  Lemma decides_final_value l v : decides (final_valueb c l v) (final_value E X l v).
  Proof.
    unfold final_valueb, final_value.
    set (candidates := filter _ (all_of c is_write)).
    set (order := match l with Location_mem _ => mob c | _ => pob c end).
    assert (enumerates candidates (writes_to E l)) as listed by (apply enumerates_filter; mirror).
    assert (∀ x y, decides (order x y) (write_order E X l x y)) as ordered.
    { destruct l; [apply decides_po | apply decides_mo]. }
    assert (enumerates (filter (maximalb candidates order) candidates)
                       (maximal_elements (writes_to E l) (write_order E X l))).
    { intro ew. rewrite filter_In, (listed ew), (decides_maximal _ _ _ _ ew listed ordered : _ ↔ _).
      unfold maximal_elements. tauto. }
    cbn [witness c prepare]. mirror.
  Qed.
  Hint Resolve decides_final_value : atoms.

  Lemma check_correct claims :
    check E X claims = [] ↔ well_formed E ∧ valid_execution E X ∧ final_state E X claims.
  Proof.
    assert (decides (final_stateb c claims) (final_state E X claims)) as final.
    { unfold final_stateb, final_state. mirror. }
    unfold check. fold c.
    rewrite first_stage, <- check_well_formed_correct, <- check_valid_execution_correct.
    unfold decides in final. rewrite <- final. unfold outcome_clauses.
    destruct (check_valid_execution c), (final_stateb c claims); cbn; intuition congruence.
  Qed.
End Correct.
